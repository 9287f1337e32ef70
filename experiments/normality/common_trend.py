"""Tables 1, 2, D1, E1 and E2 of "Normality tests for latent variables": two measures of one trend."""

import numpy as np

import mcstudy
from mcstudy.diagnosis import FitAndTest
from mcstudy.diagnostics import independent, joint, reduced_form
from mcstudy.kernels import Streams
from mcstudy.models import common_trend

from .design import CELLS, check, law
from .tables import BOUNDARY, ONE_SHOCK, PLOTS, rejection_table

GRID = mcstudy.Grid({"T": [100, 250], "nu": [8]}, cells=CELLS)


@mcstudy.batched
def sample(streams: Streams, T: int, innovations: str, target: str, nu: float) -> np.ndarray:
    """As stated: the growth's variance over each error's is 2 and 0.5."""
    roots, ratios = np.array([0.2, 0.8]), np.array([2.0, 0.5])
    truth = common_trend.parameters(0.5, roots, 1.0, error_variances=(1 - roots**2) / (1 - 0.5**2) / ratios)
    return common_trend.models(truth).simulate(streams, T, law(innovations, target, nu, shocks=3), burn_in=1)


@mcstudy.batched
def white_sample(streams: Streams, T: int, innovations: str, target: str, nu: float) -> np.ndarray:
    """Inferred from the printed tables, against the text: white errors, each with the growth's variance."""
    truth = common_trend.parameters(0.5, 0.0, 1.0, error_variances=1 / (1 - 0.5**2))
    return common_trend.models(truth).simulate(streams, T, law(innovations, target, nu, shocks=3), burn_in=1)


TESTS = {"H_J": joint([0, 1, 2]), "H_Sf": joint([0]), "H_Sv": joint([1, 2]), "Red": reduced_form()}
battery = FitAndTest(common_trend, TESTS | {"H_I": independent([0, 1, 2]), "H_Sv1": joint([1])})


def tables(model: str, note: str) -> list[mcstudy.Table]:
    red = [({"test": "Red", "component": ["Sk", "GH"]}, "Red's printed skewness rates match under neither design.")]
    return [
        *(rejection_table(id, model, TESTS, note=note, remarks=red, T=T) for id, T in (("1", 100), ("2", 250))),
        rejection_table("D1", model, ["H_I", "H_Sv1"], note=f"{ONE_SHOCK} {note}", T=250),
        *(rejection_table(id, model, TESTS, hac=True, note=note, T=T) for id, T in (("E1", 100), ("E2", 250))),
        BOUNDARY,
    ]


experiment = mcstudy.Experiment(
    "common-trend",
    GRID,
    sample,
    {"battery": battery},
    replications=10_000,
    seed=20180401,
    description="Size and power of latent normality tests in the common trend model (Tables 1, 2, D1, E1, E2).",
    check=check,
    dims=battery.dims,
    coords=battery.coords,
    tables=tables("common trend model, as stated", "This design does not give the printed power."),
    plots=PLOTS,
)
white = mcstudy.Experiment(
    "common-trend-white",
    GRID,
    white_sample,
    {"battery": battery},
    replications=10_000,
    seed=20180402,
    description="The common trend model with white errors of equal variance, a design inferred from the tables.",
    check=check,
    dims=battery.dims,
    coords=battery.coords,
    tables=tables("common trend model with white errors", "This design is inferred from the printed tables."),
    plots=PLOTS,
)
