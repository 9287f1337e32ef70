"""From a bundled study to one's own: the copy, and a test that joins the battery."""

import ast
import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import mcstudy
from mcstudy import diagnostics
from mcstudy.diagnosis import FitAndTest
from mcstudy.kernels import make_streams
from mcstudy.models import local_level
from mcstudy.study.loading import registered

NORMALITY = [name for name, point in registered().items() if ".normality." in point.module]


@pytest.mark.parametrize("name", registered())
def test_a_copy_is_the_same_experiment_on_the_public_api(name, cli, in_tmp, request):
    cli("new", "mine", "--from", name)
    source, copy, original = (in_tmp / "mine.py").read_text(), mcstudy.load("mine.py"), mcstudy.load(name)
    public = (request.config.rootpath / "tests/project/public_api.txt").read_text().splitlines()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mcstudy"):
            assert all(
                any(re.match(rf"{node.module}\.{alias.name}\b", line) for line in public) for alias in node.names
            )
    assert (copy.name, copy.seed, list(copy.methods)) == ("mine", original.seed, list(original.methods))
    assert [table.id for table in copy.tables] == [table.id for table in original.tables]
    assert source.count("\n") <= 150 or name not in NORMALITY


@pytest.mark.parametrize("name", ["local-level", "common-trend-white"])
def test_a_copy_gives_the_originals_numbers(name, cli):
    cli("new", "mine", "--from", name)
    cubes = [mcstudy.run(each, each + "-run", replications=8, workers=1, progress=False) for each in (name, "mine.py")]
    xr.testing.assert_equal(*cubes)


def test_a_users_test_shares_the_fit_and_the_bootstrap(tmp_path):
    def sample(rng, T):
        return np.where(np.arange(T)[:, None] == 20, np.nan, local_level.simulate(rng, T).data)

    tests = {
        "JB": lambda shocks: stats.jarque_bera(shocks[1:, 0]),
        "level": diagnostics.joint([0]),
        "likelihood": lambda model, sample: model.log_likelihood(sample),
        "gaps": lambda sample: {"statistic": [np.isnan(sample).sum(), len(sample), 0]},
    }
    method = FitAndTest(local_level, tests)
    experiment = mcstudy.Experiment(
        "own", {"T": [60]}, sample, {"m": method}, 20, 1, dims=method.dims, coords=method.coords
    )
    cube, y = (
        mcstudy.run(experiment, tmp_path, workers=1, progress=False).squeeze(),
        mcstudy.replay(tmp_path, replication=7).sample,
    )
    fit, found = local_level.fit(y), cube["statistic"].isel(replication=7)
    assert_allclose(
        found.sel(test="JB", component="GH"), stats.jarque_bera(fit.model.smooth_shocks(y).shocks[1:, 0])[0], 1e-4
    )
    assert_allclose(found.sel(test="level"), diagnostics.normality(fit.model, y).table.loc["H_Sf", "statistic"], 1e-4)
    assert_allclose(found.sel(test="likelihood", component="GH"), fit.log_likelihood)
    assert (cube["bootstrap_statistic"].sel(test="gaps") == [1, 60, 0]).all()
    assert (cube["bootstrap_pvalue"] != cube["pvalue"]).sel(test="JB", component="GH").all()


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (lambda shock: 0, "Did you mean 'shocks'"),
        ("JB", "must be a hypothesis"),
        (lambda shocks: stats.jarque_bera(shocks, axis=0), "for one series"),
    ],
)
def test_a_faulty_test_gets_a_plain_message(test, message):
    with pytest.raises(mcstudy.InputError, match=message):
        FitAndTest(local_level, {"own": test}).method(local_level.models([1, 1]).simulate(make_streams(1, 2), 30))
