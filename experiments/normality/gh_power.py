"""Not in the paper: power in the local level model across the generalized hyperbolic family.

Each family is set to the same `kurtosis`, the excess kurtosis of its symmetric member. The families then
differ only beyond the fourth moment, until `beta` skews them.
"""

from typing import Any

import numpy as np
from scipy import optimize

import mcstudy
from mcstudy import innovations
from mcstudy.diagnosis import FitAndTest
from mcstudy.diagnostics import joint, reduced_form
from mcstudy.kernels import Streams
from mcstudy.models import local_level

from .tables import BOUNDARY, LABELS

TARGETS = {"J": [0, 1], "Sf": [0], "Sv": [1]}
FAMILIES: dict[Any, str | mcstudy.Math] = {
    "t": "Student t",
    "nig": "Normal inverse Gaussian",
    "hyperbolic": "Hyperbolic",
    "variance_gamma": "Variance gamma",
}


def law(family: str, kurtosis: float, beta: float) -> innovations.Innovations:
    if family not in FAMILIES:
        raise ValueError(f"family must be one of {', '.join(FAMILIES)}; got {family!r}.")
    most = 2.99 if family == "hyperbolic" else 100
    if not 0.001 <= kurtosis <= most:
        raise ValueError(f"kurtosis must lie between 0.001 and {most} in the {family} family; got {kurtosis}.")
    if family == "t":
        return innovations.asymmetric_t(4 + 6 / kurtosis, beta)
    if family == "nig":
        return innovations.normal_inverse_gaussian(3 / kurtosis, beta)
    if family == "variance_gamma":
        return innovations.variance_gamma(3 / kurtosis, beta)
    concentration = optimize.brentq(lambda c: 3 * innovations.hyperbolic(c).mixing_variance - kurtosis, 1e-4, 1e4)
    return innovations.hyperbolic(concentration, beta)


labels = {**LABELS, "family": FAMILIES}
headings: dict[str, str | mcstudy.Math] = {"beta": mcstudy.Math(r"\beta", "beta"), "kurtosis": "Excess kurtosis"}


@mcstudy.batched
def sample(streams: Streams, T: int, q: float, family: str, kurtosis: float, beta: float, target: str) -> np.ndarray:
    """The local level model with signal-to-noise ratio q. The target shocks follow the law."""
    shocks = law(family, kurtosis, beta).on(TARGETS[target])
    return local_level.models(local_level.parameters(q, 1.0)).simulate(streams, T, shocks, burn_in=1)


def check(T: int, q: float, family: str, kurtosis: float, beta: float, target: str) -> None:
    """Refuse a cell before any work."""
    if not isinstance(T, int) or T < 20 or not q > 0:
        raise ValueError(f"T must be a whole number from 20, and the signal-to-noise ratio q above 0; got {T} and {q}.")
    if target not in TARGETS:
        raise ValueError(f"target must be J, Sf or Sv; got {target!r}.")
    law(family, kurtosis, beta)


battery = FitAndTest(local_level, {"H_J": joint([0, 1]), "H_Sf": joint([0]), "H_Sv": joint([1]), "Red": reduced_form()})
FACTORS: dict[str, Any] = {"family": list(FAMILIES), "kurtosis": [0.25, 0.5, 1.0, 2.0], "beta": [0.0, -0.5, -1.0]}
experiment = mcstudy.Experiment(
    "gh-power",
    FACTORS | {"target": ["J"], "T": [250], "q": [2]},
    sample,
    {"battery": battery},
    check=check,
    dims=battery.dims,
    coords=battery.coords,
    tables=[
        mcstudy.Table(
            "power",
            [mcstudy.Measure("rejection", critical="bootstrap")],
            title="Power (%) of the joint test at the 5% level in the local level model",
            rows=["family", "kurtosis"],
            columns=["beta", "component"],
            where={"test": "H_J"},
            labels=labels,
            headings=headings,
            percent=True,
            digits=1,
            note="The excess kurtosis is that of the family's symmetric member. The bootstrap is parametric.",
        ),
        BOUNDARY,
    ],
    plots=[mcstudy.Plot("curve", "power", x="kurtosis", lines=["family"], labels=labels, headings=headings)],
    replications=5000,
    seed=20180406,
    description="Power of latent normality tests as tails and skewness vary across the GH family.",
)
