"""Tables 4, D3 and E3 of "Normality tests for latent variables": a random walk seen through noise."""

import numpy as np

import mcstudy
from mcstudy.diagnosis import FitAndTest
from mcstudy.diagnostics import harvey_koopman, independent, joint, reduced_form
from mcstudy.kernels import Streams
from mcstudy.models import local_level

from .design import CELLS, check, law
from .tables import BOUNDARY, PLOTS, rejection_table

GRID = mcstudy.Grid({"T": [250], "nu": [8], "q": [2]}, cells=CELLS)


@mcstudy.batched
def sample(streams: Streams, T: int, q: float, innovations: str, target: str, nu: float) -> np.ndarray:
    """q is the signal-to-noise ratio. The sample starts a date after the level was 0."""
    truth = local_level.parameters(level_variance=q, noise_variance=1.0)
    return local_level.models(truth).simulate(streams, T, law(innovations, target, nu, shocks=2), burn_in=1)


TESTS = {
    "H_J": joint([0, 1]),
    "H_Sf": joint([0]),
    "H_Sv": joint([1]),
    "Red": reduced_form(),
    "HK_f": harvey_koopman([0]),
    "HK_v": harvey_koopman([1]),
    "H_I": independent([0, 1]),
}
battery = FitAndTest(local_level, TESTS)
experiment = mcstudy.Experiment(
    "local-level",
    GRID,
    sample,
    {"battery": battery},
    replications=10_000,
    seed=20180404,
    description="Size and power of latent normality tests in the local level model (Tables 4, D3, E3).",
    check=check,
    dims=battery.dims,
    coords=battery.coords,
    tables=[
        rejection_table("4", "local level model", [test for test in TESTS if test != "H_I"]),
        rejection_table("D3", "local level model", ["H_I"]),
        rejection_table("E3", "local level model", ["H_J", "H_Sf", "H_Sv", "Red"], hac=True),
        BOUNDARY,
    ],
    plots=PLOTS,
)
