"""Tables 3 and D2: the trivariate static factor model."""

from typing import Any

import numpy as np

import mcstudy
from mcstudy.models import static_factor

from .design import LAWS, normality_study, signal_to_noise
from .tables import NO_POWER, SCORE_TESTS, bootstrap_table

MODEL = "trivariate static factor model"


def truth(q: float, **_: Any) -> np.ndarray:
    return static_factor.parameters(loadings=np.ones(3), noise_variances=1 / signal_to_noise(q))


experiment = normality_study(
    "static-factor",
    static_factor,
    truth,
    mcstudy.Grid({"T": [250], "nu": [8], "q": [2]}, cells=LAWS),
    shocks=4,
    tests=[*SCORE_TESTS, "H_I"],
    tables=[bootstrap_table("3", MODEL, SCORE_TESTS), bootstrap_table("D2", MODEL, ["H_I"], [NO_POWER])],
    seed=20180403,
    description="Size and power of latent normality tests in a static factor model (Tables 3, D2).",
)
