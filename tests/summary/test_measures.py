import numpy as np
import pytest
from scipy import stats
from support.studies import run, study

import mcstudy
from mcstudy import Measure


def normal_mean(x):
    return {"estimate": x.mean(), "se": x.std(ddof=1) / len(x) ** 0.5, "pvalue": stats.norm.sf(x[0])}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    experiment = study(
        grid={"size": [8]},
        dgp=lambda rng, size: mcstudy.Sample(rng.normal(2.1, 1, size), truth=2.0),
        methods={"mean": normal_mean, "half": lambda x: normal_mean(x[:4])},
        replications=1500,
    )
    return run(experiment, tmp_path_factory.mktemp("run"))


def summary(cube, measure, method="mean"):
    (row,) = mcstudy.table(cube, measures=[measure], where={"method": method}).to_pandas().itertuples()
    return row.value, row.mcse


def test_measures_follow_morris_white_and_crowther(cube):
    x, se, p = (cube[name].values[0, 0] for name in ("estimate", "se", "pvalue"))
    n, z = len(x), stats.norm.ppf(0.975)

    def rate(events):
        return events.mean(), np.sqrt(events.mean() * (1 - events.mean()) / n)

    squares, model = (x - 2) ** 2, np.sqrt(np.mean(se**2))
    expected = {
        "bias": (x.mean() - 2, stats.sem(x)),
        "relative-bias": (x.mean() / 2 - 1, stats.sem(x) / 2),
        "mse": (squares.mean(), stats.sem(squares)),
        "rmse": (squares.mean() ** 0.5, stats.sem(squares) / (2 * squares.mean() ** 0.5)),
        "model-se": (model, stats.sem(se**2) / (2 * model)),
        "coverage": rate(abs(x - 2) <= z * se),
        "bias-eliminated-coverage": rate(abs(x - x.mean()) <= z * se),
        "width": (2 * z * se.mean(), 2 * z * stats.sem(se)),
        "rejection": rate(p <= 0.05),
    }
    for kind, values in expected.items():
        assert summary(cube, kind) == pytest.approx(values, rel=1e-9), kind
    value, error = summary(cube, "empirical-se")
    assert value == pytest.approx(x.std(ddof=1)) and error == pytest.approx(value / np.sqrt(2 * (n - 1)), rel=0.1)


def test_a_users_measure_gets_its_error_by_resampling(cube):
    def shifted(estimate, size):
        return estimate.mean() + size

    value, error = summary(cube, shifted)
    assert value == pytest.approx(summary(cube, "mean")[0] + 8)
    assert error == pytest.approx(summary(cube, "mean")[1], rel=0.15)


def test_a_difference_between_methods_is_paired(cube):
    gaps = cube.estimate.values[0, 1] - cube.estimate.values[0, 0]
    assert summary(cube, Measure("bias", against="mean"), "half") == pytest.approx((gaps.mean(), stats.sem(gaps)))


def test_conditional_summaries_use_the_first_that_qualify(tmp_path):
    cube = run(study(grid={"n": [5]}, methods={"mean": lambda x: {"estimate": x[1], "ok": x[0] > 0}}), tmp_path)
    kept = np.flatnonzero(cube.ok.values[0, 0])[:10]
    assert summary(cube, Measure("mean", given="ok", first=10))[0] == pytest.approx(cube.estimate[0, 0, kept].mean())
    assert summary(cube, Measure("skipped", given="ok", first=10))[0] == kept[-1] + 1 - 10
