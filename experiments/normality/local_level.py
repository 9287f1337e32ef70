"""Tables 4, D3 and E3: the local level model."""

from typing import Any

import numpy as np

import mcstudy
from mcstudy.models import local_level

from .design import LAWS, normality_study, signal_to_noise
from .tables import SCORE_TESTS, bootstrap_table, hac_table

MODEL = "local level model"
TESTS = [*SCORE_TESTS, "Red", "HK_f", "HK_v"]


def truth(q: float, **_: Any) -> np.ndarray:
    return local_level.parameters(level_variance=signal_to_noise(q), noise_variance=1.0)


experiment = normality_study(
    "local-level",
    local_level,
    truth,
    mcstudy.Grid({"T": [250], "nu": [8], "q": [2]}, cells=LAWS),
    shocks=2,
    tests=[*TESTS, "H_I"],
    tables=[bootstrap_table("4", MODEL, TESTS), bootstrap_table("D3", MODEL, ["H_I"]), hac_table("E3", MODEL)],
    seed=20180404,
    description="Size and power of latent normality tests in the local level model (Tables 4, D3, E3).",
)
