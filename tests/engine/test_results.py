"""What people return from a method."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from support.studies import run, study

import mcstudy

TESTS = {
    "ttest_1samp": lambda x: stats.ttest_1samp(x, 0),
    "ttest_ind": lambda x: stats.ttest_ind(x[:2], x[2:]),
    "ttest_rel": lambda x: stats.ttest_rel(x[1:], x[:-1]),
    "pearsonr": lambda x: stats.pearsonr(x[1:], x[:-1]),
}
FITS = {
    "ols": lambda d: sm.OLS(d.y.values, sm.add_constant(d.x.values)).fit(),
    "robust": lambda d: smf.ols("y ~ x", d).fit(cov_type="HC1"),
    "clustered": lambda d: smf.ols("y ~ x", d).fit(cov_type="cluster", cov_kwds={"groups": d.index % 5}, use_t=True),
    "logit": lambda d: sm.Logit(d.y > 1, sm.add_constant(d.x)).fit(disp=0),
}


@pytest.mark.parametrize("name", TESTS)
def test_scipys_results(name, tmp_path):
    methods = {"whole": TESTS[name], "picked": lambda x: {"pvalue": TESTS[name](x).pvalue}}
    cube = run(study(methods=methods, replications=3), tmp_path)
    assert (cube.pvalue.diff("method") == 0).all()


@pytest.mark.parametrize("name", FITS)
def test_statsmodels_results_give_their_own_intervals(name, tmp_path):
    def draw(rng):
        x = rng.normal(size=40)
        return mcstudy.Sample(pd.DataFrame({"x": x, "y": 1 + x + rng.normal(size=40)}), [1, 1])

    cube = run(study(grid={"n": [40]}, dgp=draw, methods={"m": FITS[name]}, replications=2), tmp_path)
    fit, stored = FITS[name](mcstudy.replay(cube, 1).sample), cube.isel(n=0, method=0, replication=1)
    upper = stored.estimate.values + stats.t.ppf(0.975, stored.df.item()) * stored.se.values
    np.testing.assert_allclose(upper, np.asarray(fit.conf_int())[:, 1])
    np.testing.assert_array_equal(stored.pvalue, fit.pvalues)


def test_a_vector_may_be_longer_in_other_cells(tmp_path):
    cube = run(study(dgp=lambda rng, n: mcstudy.Sample(rng.normal(size=n), [0] * n), methods={"m": abs}), tmp_path)
    for name in ("estimate", "truth"):
        assert cube[name].notnull().values.sum(axis=-1)[:, 0, 0].tolist() == [5, 9]


@pytest.mark.parametrize("who", ["method", "entry", "dgp", "score"])
def test_a_rare_none_is_a_failed_replication(who, cli, tmp_path):
    changes = {
        "method": {"methods": {"m": lambda x, replication: None if replication == 23 else x[0]}},
        "entry": {"methods": {"m": lambda x, replication: {"estimate": None if replication == 23 else x[0]}}},
        "dgp": {"dgp": lambda rng, replication: None if replication == 23 else rng.random(2)},
        "score": {"score": lambda result, replication: None if replication == 23 else result},
    }
    cube = run(study(**changes[who]), tmp_path / "out")
    assert np.flatnonzero(cube.estimate.sel(n=9).isnull()).tolist() == [23]
    listing = cli("replay", tmp_path / "out")
    assert "returns None" in listing and "n=5, replication 23" in listing


def test_every_function_may_ask_for_the_replication(tmp_path):
    methods = {
        "plain": lambda x, replication: replication,
        "block": mcstudy.batched(lambda x, replication: replication),
        "own setting": lambda x, replication=7: replication,
    }
    values = run(study(methods=methods), tmp_path, block_size=7).estimate.values[1]
    assert values.tolist() == [list(range(40)), list(range(40)), [7] * 40]


def coded(x):
    return np.ma.masked_equal(np.where(x > 0, x, -999), -999)


MASKED = {
    "array": {"methods": {"m": lambda x: coded(x)}},
    "whole numbers": {"methods": {"m": lambda x: np.ma.array(np.full(5, 1), mask=x <= 0)}},
    "entries": {"methods": {"m": lambda x: list(coded(x))}},
    "nested": {"methods": {"m": lambda x: {"estimate": [coded(x)]}}},
    "batched": {"methods": {"m": mcstudy.batched(lambda x: {"estimate": coded(x)})}},
    "batched score": {"methods": {"m": coded}, "score": mcstudy.batched(lambda result: {"estimate": result})},
    "sample": {"dgp": lambda rng: coded(rng.normal(size=5)), "methods": {"m": mcstudy.batched(lambda x: x)}},
    "truth": {"dgp": lambda rng: mcstudy.Sample(1.0, coded(rng.normal(size=5))), "methods": {"m": lambda x: x}},
}


@pytest.mark.parametrize("name", MASKED)
def test_a_masked_entry_is_stored_as_nan(name, tmp_path):
    plain = run(study(grid={"n": [5]}, methods={"m": lambda x: x}), tmp_path / "plain").estimate.values.ravel()
    cube = run(study(grid={"n": [5]}, **MASKED[name]), tmp_path / "masked")
    stored = cube["truth" if name == "truth" else "estimate"].values.ravel()
    np.testing.assert_array_equal(stored, np.where(plain > 0, 1 if name == "whole numbers" else plain, np.nan))
