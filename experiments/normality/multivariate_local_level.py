"""Tables 5, D4 and E4: ten series around one random walk."""

from typing import Any

import numpy as np

import mcstudy
from mcstudy.models import multivariate_local_level

from .design import LAWS, normality_study, signal_to_noise
from .tables import SCORE_TESTS, bootstrap_table, hac_table

MODEL = "ten-variate local level model"
TESTS = [*SCORE_TESTS, "Red"]
MISPRINT = (
    {"test": "H_Sf", "component": "Sk", "innovations": "t", "target": "Sf"},
    "Taken to be a misprint: the same cell of Table 3 is 23.08, and under J this test rejects only 28.13%.",
)


def truth(q: float, **_: Any) -> np.ndarray:
    return multivariate_local_level.parameters(loadings=np.ones(10), noise_variances=1 / signal_to_noise(q))


experiment = normality_study(
    "multivariate-local-level",
    multivariate_local_level,
    truth,
    mcstudy.Grid({"T": [250], "nu": [8], "q": [2]}, cells=LAWS),
    shocks=11,
    tests=[*TESTS, "H_I"],
    tables=[
        bootstrap_table("5", MODEL, TESTS, [MISPRINT]),
        bootstrap_table("D4", MODEL, ["H_I"]),
        hac_table("E4", MODEL),
    ],
    seed=20180405,
    description="Size and power of latent normality tests in a ten-variate local level model (Tables 5, D4, E4).",
)
