from pathlib import Path

import numpy as np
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


@pytest.mark.parametrize("values", [(0, 0), (0, 0.125), ("0", "0.125"), ("0.00", "0.1")])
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


@pytest.fixture(scope="module")
def rates(tmp_path_factory):
    methods = dict.fromkeys(("mean", "median"), lambda u: {"pvalue": u})
    grid = {"n": [20, 1000], "rho": np.arange(0.1, 0.35, 0.1)[2:]}
    return run(study(grid=grid, dgp=lambda rng: rng.random(), methods=methods), tmp_path_factory.mktemp("rates"))


def declared(text, tmp_path, levels=0.05):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    return Table(
        "1", [mcstudy.Measure("rejection", level=levels)], percent=True, published=Published(tmp_path / "p.csv")
    )


ROWS = "n,method,value\n20,mean,1.5\n20,median,2.5\n1000,mean,3.5\n1000,median,4.5\n"


@pytest.mark.parametrize(
    "text",
    [
        ROWS.title(),
        ROWS.replace("1000", '"1,000"'),
        ROWS.replace("1000", "1e3").replace(".5", ".5%"),
        ROWS.replace(",", ";").replace(".", ",").replace("1000", "1.000"),
        ROWS.replace("value", "value,Remarks").replace("1.5", "1.5,p. 3"),
        ROWS.replace("20,median", ",median").replace("1000,median", ",median"),
        ROWS + "n,method,value\n20.0,MEAN,1.50\n",
        ROWS.replace("value", "value,rho,Level,Table").replace(".5", ".5,0.3,5%,Table 1"),
    ],
)
def test_published_keys_are_read_as_a_person_would(rates, text, tmp_path):
    found = mcstudy.compare(rates, declared(text, tmp_path)).to_pandas()
    assert list(found.published) == [1.5, 2.5, 3.5, 4.5] and not found.attrs


def test_a_row_without_a_cell_is_named_and_counted(rates, tmp_path):
    table = declared("# Typed in\n" + ROWS.replace("1000,mean", "900,mean").replace("20,median", "20,medain"), tmp_path)
    for result in (mcstudy.compare(rates, table), mcstudy.table(rates, table, published=True)):
        shown = " ".join(result.render().split())
        assert "line 4 (n=20, method=medain)" in shown and "nearest is n=20, method=median" in shown
        assert "line 5 (n=900, method=mean)" in shown and "nearest is n=1000, method=mean" in shown
        assert "Of 4 published cells" in shown and "2 have no match" in shown


@pytest.mark.parametrize(
    ("text", "message"),
    [(ROWS.replace("1.5", "1,5"), "line 2 has 4"), (ROWS + "20.0,Mean,9\n", "line 2 and 9 in line 6")],
)
def test_a_doubtful_row_is_refused_by_its_line(rates, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        mcstudy.compare(rates, declared(text, tmp_path))


def test_published_values_stand_only_beside_their_own_level_and_measure(rates, tmp_path):
    def beside(table, **changes):
        return mcstudy.table(rates, table, published=True, **changes).render("markdown").count("| 4.5 |")

    table = declared(ROWS, tmp_path)
    assert beside(table) == beside(table, level=[0.05, 0.1]) == 1
    assert beside(table, level=0.1) == beside(table, null={"n": 20}) == beside(table, percent=False) == 0
    assert "does not say which level" in " ".join(
        str(mcstudy.compare(rates, declared(ROWS, tmp_path, [0.05, 0.1]))).split()
    )


@pytest.mark.parametrize(
    ("printed", "verdicts"),
    [
        (("56", "0.0123"), "agrees agrees"),
        (("56.0", "0.012"), "differs agrees"),
        (("56.4", "0.0120"), "agrees differs"),
        ((56.0, 0.0123), "differs agrees"),
    ],
)
def test_each_value_is_rounded_to_its_own_digits(printed, verdicts, tmp_path):
    published = Published([{"n": n, "value": value} for n, value in zip((5, 9), printed, strict=True)])
    cube = run(with_published(published, dgp=lambda n: np.array([56.44 if n == 5 else 0.01234])), tmp_path)
    assert list(mcstudy.compare(cube).to_pandas().verdict) == verdicts.split()
