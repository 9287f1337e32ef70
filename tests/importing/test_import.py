"""Results computed elsewhere, as R, Stata and pandas save them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.studies import run, study

import mcstudy
from mcstudy import InputError

NAMES = {"factors": ["n", "rho"], "method": "model", "replication": "rep", "estimate": "b", "se": "s", "pvalue": "p"}


@pytest.fixture
def rows():
    keys = [[20, 80], [0.1, 0.7], ["null", "ν"], range(1, 51)]
    frame = pd.MultiIndex.from_product(keys, names=["n", "rho", "model", "rep"]).to_frame(index=False)
    rng = np.random.default_rng(0)
    return frame.assign(b=rng.normal(frame.rho, 0.2), s=rng.uniform(0.1, 0.3, 400), p=rng.random(400))


def values(source, measure):
    table = mcstudy.table(source, measures=[measure], count_column="count").to_pandas()
    return table.set_index(["n", "rho", "method"]).sort_index()


SAVERS = {
    "a.csv": lambda frame, path: frame.to_csv(path),
    "csv2.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-8-sig"),
    "table.txt": lambda frame, path: frame.to_csv(path, sep=" ", index_label=False, quoting=2),
    "tabs.txt": lambda frame, path: frame.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "a.csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "a.parquet": lambda frame, path: frame.set_index(["n", "rep"]).to_parquet(path),
    "a.dta": lambda frame, path: frame.astype({"rho": "float32", "model": "category"}).to_stata(path, version=118),
}


@pytest.mark.parametrize("name", SAVERS)
def test_each_format_gives_the_numbers_that_pandas_does(name, rows, cli, in_tmp):
    SAVERS[name](rows.sample(frac=1, random_state=0), in_tmp / name)
    flags = [word for key, x in NAMES.items() for word in (f"--{key}", x if isinstance(x, str) else ",".join(x))]
    assert "imported" in cli("import", name, "--out", "out", *flags, "--truth", "rho")
    error = rows.b - rows.rho
    for measure, each in {
        "bias": error,
        "coverage": abs(error) <= 1.959964 * rows.s,
        "rejection": rows.p <= 0.05,
    }.items():
        expected = each.groupby([rows.n, rows.rho, rows.model]).mean()
        assert values("out", measure).index.tolist() == expected.index.tolist()
        np.testing.assert_allclose(values("out", measure).value, expected, atol=1e-7)


def test_an_export_comes_back_with_the_same_tables_and_gets_a_report(cli, in_tmp):
    methods = {"mean": lambda x: {"estimate": x.mean(), "se": x.std()}, "first": lambda x: {"estimate": x[0]}}
    run(study(dgp=lambda rng, n: mcstudy.Sample(rng.normal(size=n), 0), methods=methods), "run")
    (file,) = [path for path in mcstudy.export("run") if "replications" in path.name]
    cli("import", file, "--factors", "n", "--out", "out")
    for more in ([], ["--against", "first", "--measure", "rmse"]):
        assert cli("table", "out", "--format", "csv", *more) == cli("table", "run", "--format", "csv", *more)
    assert "<img" in Path(cli("report", "out").strip()).read_text() and "complete" in cli("status", "out")
    with pytest.raises(InputError, match="imported"):
        run(study(), "out")
    with pytest.raises(InputError, match="imported"):
        mcstudy.replay("out", 0, factors={"n": 5})
    with pytest.raises(InputError, match="simulated run"):
        mcstudy.import_results(file, "run", factors="n")


def test_missing_replications_are_named_and_counted_and_methods_stay_paired(rows, tmp_path):
    first = (rows.n == 20) & (rows.rho == 0.1)
    gone = (first & (rows.model == "ν") & rows.rep.isin([7, 8, 9])) | (first & (rows.rep == 30))
    gone |= (rows.n == 80) & (rows.rho == 0.7) & ((rows.rep > 48) | (rows.model == "null"))
    rows.loc[first & (rows.rep == 2), ["b", "s", "p"]] = np.nan
    mcstudy.import_results(rows, tmp_path, **NAMES, truth=5)
    cube = mcstudy.import_results(rows[~gone], tmp_path, **NAMES, truth=0)
    assert values(tmp_path, "bias")["count"].tolist() == [48, 45, 50, 50, 50, 50, 48]
    text = " ".join(mcstudy.table(tmp_path).render().split())
    for words in ("7 to 9, 30 of method ν at n=20, rho=0.1", "without 49 to 50", "no rows for method null at n=80"):
        assert words in text
    assert cube.estimate.sel({"n": 20, "rho": 0.1, "method": "ν", "replication": 9}) == rows.b[59]


@pytest.mark.parametrize("numbers", ["running", "seeds", "text", "none"])
def test_other_ways_of_numbering_miss_nothing(numbers, rows, tmp_path):
    sample = rows.groupby(["rep", "n", "rho"]).ngroup()
    rows["rep"] = {"running": sample, "seeds": sample * 7919 % 100_003, "text": "r" + rows.rep.astype(str)}.get(numbers)
    cube = mcstudy.import_results(rows, tmp_path, **NAMES | ({"replication": None} if numbers == "none" else {}))
    assert cube.sizes["replication"] == 50 and cube.run_warnings == "[]" and (cube.run_status == 1).all()


def test_names_that_a_cube_cannot_hold_are_changed(rows, tmp_path):
    rows = rows.rename(columns={"n": "n.obs", "rho": "truth", "s": "run time"})
    cube = mcstudy.import_results(
        rows, tmp_path, factors=["n.obs", "truth"], method="model", estimate="b", truth="truth", results="run time"
    )
    assert cube.run_time.dims == ("n_obs", "truth_", "method", "replication")


@pytest.mark.parametrize(
    ("spoil", "changes", "words"),
    [
        (lambda f: pd.concat([f, f[3:4]]), {}, "replication 4 of method null at n=20, rho=0.1: line 5 and line 402"),
        (lambda f: f, {"factors": "n"}, "differ in 'rho'"),
        (lambda f: f, {"estimate": "bb"}, "Did you mean 'b'"),
        (lambda f: f.assign(b=f.b.astype(object).mask(f.index == 5, "failed")), {}, "'failed' in line 7"),
        (lambda f: f.assign(p=100 * f.p), {}, "between 0 and 1"),
        (lambda f: f.assign(rep=f.rep.mask(f.index == 0)), {}, "empty in line 2"),
        (lambda f: f.assign(rep=f.index), {}, "No two methods share"),
        (lambda f: f[1:], {"replication": None}, "cannot pair"),
        (lambda f: f, {"factors": ["n", "b"]}, "only the columns of the design"),
        (lambda f: f[:0], {}, "no rows"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(spoil, changes, words, rows, tmp_path):
    spoil(rows).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match=words):
        mcstudy.import_results(tmp_path / "a.csv", tmp_path / "out", **NAMES | changes)
    assert not (tmp_path / "out").exists()
