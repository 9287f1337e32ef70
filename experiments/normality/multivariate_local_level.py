"""Tables 5, D4 and E4 of "Normality tests for latent variables": ten series around one random walk."""

import numpy as np

import mcstudy
from mcstudy.diagnosis import FitAndTest
from mcstudy.diagnostics import independent, joint, reduced_form
from mcstudy.kernels import Streams
from mcstudy.models import multivariate_local_level as family

from .design import CELLS, check, law
from .tables import BOUNDARY, PLOTS, rejection_table

GRID = mcstudy.Grid({"T": [250], "nu": [8], "q": [2]}, cells=CELLS)


@mcstudy.batched
def sample(streams: Streams, T: int, q: float, innovations: str, target: str, nu: float) -> np.ndarray:
    """q is the signal-to-noise ratio. The sample starts a date after the level was 0."""
    truth = family.parameters(loadings=np.ones(10), noise_variances=1 / q)
    return family.models(truth).simulate(streams, T, law(innovations, target, nu, shocks=11), burn_in=1)


TESTS = {
    "H_J": joint(range(11)),
    "H_Sf": joint([0]),
    "H_Sv": joint(range(1, 11)),
    "Red": reduced_form(),
    "H_I": independent(range(11)),
}
MISPRINT = (
    {"test": "H_Sf", "component": "Sk", "innovations": "t", "target": "Sf"},
    "Taken to be a misprint: the same cell of Table 3 is 23.08, and under J this test rejects only 28.13%.",
)
battery = FitAndTest(family, TESTS)
experiment = mcstudy.Experiment(
    "multivariate-local-level",
    GRID,
    sample,
    {"battery": battery},
    replications=10_000,
    seed=20180405,
    description="Size and power of latent normality tests in a ten-variate local level model (Tables 5, D4, E4).",
    check=check,
    dims=battery.dims,
    coords=battery.coords,
    tables=[
        rejection_table("5", "ten-variate local level model", [t for t in TESTS if t != "H_I"], remarks=[MISPRINT]),
        rejection_table("D4", "ten-variate local level model", ["H_I"]),
        rejection_table("E4", "ten-variate local level model", ["H_J", "H_Sf", "H_Sv", "Red"], hac=True),
        BOUNDARY,
    ],
    plots=PLOTS,
)
