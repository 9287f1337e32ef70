"""Tables 3 and D2 of "Normality tests for latent variables": three series, each one factor plus noise."""

import numpy as np

import mcstudy
from mcstudy.diagnosis import FitAndTest
from mcstudy.diagnostics import independent, joint
from mcstudy.kernels import Streams
from mcstudy.models import static_factor

from .design import CELLS, check, law
from .tables import BOUNDARY, ONE_SHOCK, PLOTS, rejection_table

GRID = mcstudy.Grid({"T": [250], "nu": [8], "q": [2]}, cells=CELLS)


@mcstudy.batched
def sample(streams: Streams, T: int, q: float, innovations: str, target: str, nu: float) -> np.ndarray:
    """q is the signal-to-noise ratio. The first state is drawn normal, so the sample starts a date later."""
    truth = static_factor.parameters(loadings=np.ones(3), noise_variances=1 / q)
    return static_factor.models(truth).simulate(streams, T, law(innovations, target, nu, shocks=4), burn_in=1)


TESTS = {
    "H_J": joint([0, 1, 2, 3]),
    "H_Sf": joint([0]),
    "H_Sv": joint([1, 2, 3]),
    "H_I": independent([0, 1, 2, 3]),
    "H_Sv1": joint([1]),
}
battery = FitAndTest(static_factor, TESTS)
experiment = mcstudy.Experiment(
    "static-factor",
    GRID,
    sample,
    {"battery": battery},
    replications=10_000,
    seed=20180403,
    description="Size and power of latent normality tests in a static factor model (Tables 3, D2).",
    check=check,
    dims=battery.dims,
    coords=battery.coords,
    tables=[
        rejection_table("3", "trivariate static factor model", [t for t in TESTS if t not in ("H_I", "H_Sv1")]),
        rejection_table("D2", "trivariate static factor model", ["H_I", "H_Sv1"], note=ONE_SHOCK),
        BOUNDARY,
    ],
    plots=PLOTS,
)
