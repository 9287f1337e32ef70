from pathlib import Path

import pytest
from support.studies import run, study

import mcstudy
from mcstudy import InputError, Published, Table

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", ["t_test_power", "wald_coverage", "ar1_bias", "dickey_fuller"])
def test_known_laws_come_out_within_monte_carlo_error(name, tmp_path):
    rows = mcstudy.compare(run(EXAMPLES / f"{name}.py", tmp_path)).to_pandas()
    assert len(rows) == 6 and (abs(rows.z) < 3).all()


def with_published(published, **changes):
    return study(tables=[Table("1", ["mean"], published=published)], replications=400, **changes)


def test_verdicts_allow_for_both_studies_errors_and_remarks_stay_in_view(tmp_path):
    own = mcstudy.table(run(with_published(None), tmp_path)).to_pandas()
    rows = [
        {"n": n, "value": f"{x + k * e:.8f}"} for n, x, e, k in zip(own.n, own.value, own.mcse, (2.5, 4), strict=True)
    ]
    remarks = [({"n": 9}, "A misprint.")]
    exact = mcstudy.compare(run(with_published(Published(rows, remarks=remarks)), tmp_path))
    assert list(exact.to_pandas().verdict) == ["borderline", "differs"] and "A misprint." in exact.render()
    noisy = mcstudy.compare(run(with_published(Published(rows, replications=400)), tmp_path))
    assert list(noisy.to_pandas().verdict) == ["agrees", "borderline"]


@pytest.mark.parametrize("values", [(0, 0), (0, 0.125), ("0.0", "0.125")])
def test_a_short_published_value_excuses_no_large_distance(values, tmp_path):
    published = Published([{"n": n, "value": value} for n, value in zip((5, 9), values, strict=True)])
    cube = run(with_published(published, dgp=lambda rng, n: rng.normal(0.04, 0.01, n)), tmp_path)
    assert mcstudy.compare(cube).to_pandas().verdict[0] == "differs"


def test_nothing_is_compared_under_another_design(tmp_path):
    experiment = with_published(Published([{"n": 5, "value": 0}]), grid={"n": [5], "k": [1]})
    assert "Nothing was published" in mcstudy.compare(run(experiment, tmp_path, factors={"k": [2]})).render()


@pytest.mark.parametrize(
    "raw",
    [
        b"n,value\n5,0.25\n",
        b"\xef\xbb\xbfn,value\r\n5,0.25\r\n\r\n",
        b"n;value\n5;0,25\n",
        b"Rates, 2018\n\nn,Value\n5,0.25\n",
        "n\tvalue\n5\t0.25\n".encode("utf-16"),
    ],
)
def test_published_files_as_people_save_them(raw, tmp_path):
    (tmp_path / "published.csv").write_bytes(raw)
    rows = mcstudy.compare(run(with_published(Published(tmp_path / "published.csv")), tmp_path / "out")).to_pandas()
    assert list(rows.published) == [0.25]


def test_a_run_keeps_the_published_values_that_it_began_with(tmp_path):
    file = tmp_path / "published.csv"
    file.write_text("n,value\n5,0.25\n")
    cube = run(with_published(Published(file), setup=lambda: file.unlink(missing_ok=True)), tmp_path / "out")
    assert not file.exists() and list(mcstudy.compare(cube).to_pandas().published) == [0.25]


@pytest.mark.parametrize(
    "text", ["", "n,value\n5,\n", "n,rate\n5,1\n", "n,value\n5,high\n", "n,value\n5,1\n5,2\n", "m,value\n5,1\n"]
)
def test_a_bad_published_file_gets_a_message(text, tmp_path):
    (tmp_path / "published.csv").write_text(text)
    with pytest.raises(InputError, match="ublished|no key"):
        mcstudy.compare(run(with_published(Published(tmp_path / "published.csv")), tmp_path / "out"))
