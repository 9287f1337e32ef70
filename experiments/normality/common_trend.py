"""Tables 1, 2, D1, E1 and E2: two cointegrated measures of one trend, under two readings of the design.

As stated, the measurement errors have autocorrelations 0.2 and 0.8. The printed rates lie far closer to
those for white errors with the same signal-to-noise ratios. That design was the closest of about 45
tried, so it is a conjecture about what was run. Both fit the full model.
"""

import numpy as np

import mcstudy
from mcstudy.models import common_trend

from .design import LAWS, normality_study
from .tables import NO_POWER, SCORE_TESTS, Remarks, bootstrap_table, hac_table

TESTS = [*SCORE_TESTS, "Red"]
GROWTH_AUTOCORRELATION = 0.5
SIGNAL_TO_NOISE = np.array([2.0, 0.5])
ALTERNATIVES = {"innovations": ["t", "skew_t"]}
REDUCED_FORM = (
    {"test": "Red", "component": ["Sk", "GH"], **ALTERNATIVES},
    "Red's printed skewness rates, and so its GH rates, match under neither reading of the design.",
)
AS_STATED = (ALTERNATIVES, "The design as stated does not give the printed power: see common-trend-white.")


def study(
    name: str, autocorrelations: tuple[float, float], errors: str, remarks: Remarks, seed: int
) -> mcstudy.Experiment:
    variances = (1 - np.square(autocorrelations)) / (1 - GROWTH_AUTOCORRELATION**2) / SIGNAL_TO_NOISE
    model = f"common trend model with {errors}"
    return normality_study(
        name,
        common_trend,
        lambda **_: common_trend.parameters(GROWTH_AUTOCORRELATION, autocorrelations, 1.0, variances),
        mcstudy.Grid({"T": [100, 250], "nu": [8]}, cells=LAWS),
        shocks=3,
        tests=[*TESTS, "H_I"],
        tables=[
            bootstrap_table("1", model, TESTS, [*remarks, REDUCED_FORM], T=100),
            bootstrap_table("2", model, TESTS, [*remarks, REDUCED_FORM], T=250),
            bootstrap_table("D1", model, ["H_I"], [NO_POWER], T=250),
            hac_table("E1", model, remarks, T=100),
            hac_table("E2", model, remarks, T=250),
        ],
        seed=seed,
        description=f"Size and power of latent normality tests in the {model} (Tables 1, 2, D1, E1, E2).",
    )


experiment = study("common-trend", (0.2, 0.8), "autocorrelated errors", [AS_STATED], seed=20180401)
white = study("common-trend-white", (0.0, 0.0), "white errors", [], seed=20180402)
