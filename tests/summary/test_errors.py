"""Over many small studies, nominal 95% Monte Carlo intervals cover about 95% of the time."""

import numpy as np
import pytest
from scipy import special, stats
from support.studies import run, study

import mcstudy
from mcstudy import Measure

STUDIES = 500
SHIFT, SCALE = 1.5, 1.3
POWER = stats.norm.sf(stats.norm.isf(0.05) - SHIFT / SCALE)


def analyse(x):
    """Each of the sample's entries belongs to a study of its own. The test's nominal p-values are wrong."""
    return {"estimate": x[0], "se": np.ones(STUDIES), "pvalue": special.ndtr(-x[0])}


def draw(rng, shift):
    return mcstudy.Sample(rng.normal(shift, SCALE, (2, STUDIES)), truth=1.0)


@pytest.fixture(scope="module", params=[False, True], ids=["independent cells", "common random numbers"])
def cube(request, tmp_path_factory):
    methods = {
        "one": mcstudy.Bootstrapped(analyse, lambda x, rng: rng.normal(0, SCALE, x.shape)),
        "both": lambda x: analyse(x.mean(axis=0, keepdims=True)),
    }
    dims = dict.fromkeys(("estimate", "se", "pvalue"), "study")
    settings = {"dims": dims, "replications": 1000, "common_random_numbers": request.param}
    experiment = study(grid={"shift": [0.0, SHIFT]}, dgp=draw, methods=methods, **settings)
    return run(experiment, tmp_path_factory.mktemp("run"))


MSE = SCALE**2 + 0.25
CASES = {
    "bias": (Measure("bias"), SHIFT, 0.5),
    "empirical-se": (Measure("empirical-se"), SHIFT, SCALE),
    "rmse": (Measure("rmse"), SHIFT, MSE**0.5),
    "coverage": (Measure("coverage"), SHIFT, np.diff(stats.norm(0.5, SCALE).cdf([-1.959964, 1.959964]))[0]),
    "quantile": (Measure("quantile", level=0.9), SHIFT, stats.norm(SHIFT, SCALE).ppf(0.9)),
    "ratio": (Measure("mse", against="both", contrast="ratio"), SHIFT, MSE / (SCALE**2 / 2 + 0.25)),
    "nominal": (Measure("rejection"), SHIFT, stats.norm(SHIFT, SCALE).sf(stats.norm.isf(0.05))),
    "size-adjusted": (Measure("rejection", critical="size-adjusted", null={"shift": 0}), SHIFT, POWER),
    "bootstrap power": (Measure("rejection", critical="bootstrap"), SHIFT, POWER),
    "bootstrap size": (Measure("rejection", critical="bootstrap"), 0.0, 0.05),
}


@pytest.mark.parametrize("name", CASES)
def test_intervals_cover_the_true_summary(cube, name):
    measure, shift, truth = CASES[name]
    rows = mcstudy.table(cube, measures=[measure], where={"shift": shift, "method": "one"}).to_pandas()
    assert len(rows) == STUDIES
    assert np.mean(abs(rows.value - truth) <= 1.96 * rows.mcse) == pytest.approx(0.95, abs=0.035)
    assert rows.mcse.mean() == pytest.approx(rows.value.std(), rel=0.12)
