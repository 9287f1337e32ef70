"""Not in the paper: power in the local level model across the generalized hyperbolic family.

Each family is set to the same `kurtosis`, the excess kurtosis of its symmetric member. The families then
differ only beyond the fourth moment, until `beta` skews them.
"""

from typing import Any

from scipy import optimize

import mcstudy
from mcstudy import innovations
from mcstudy.models import local_level

from .design import normality_study
from .local_level import truth
from .tables import BOOTSTRAP, LABELS, SCORE_TESTS

FAMILIES: dict[Any, str | mcstudy.Math] = {
    "t": "Student t",
    "nig": "Normal inverse Gaussian",
    "hyperbolic": "Hyperbolic",
    "variance_gamma": "Variance gamma",
}


def law(family: str, kurtosis: float, beta: float, **_: Any) -> innovations.Innovations:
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

experiment = normality_study(
    "gh-power",
    local_level,
    truth,
    mcstudy.Grid(
        {
            "family": list(FAMILIES),
            "kurtosis": [0.25, 0.5, 1.0, 2.0],
            "beta": [0.0, -0.5, -1.0],
            "target": ["J"],
            "T": [250],
            "q": [2],
        }
    ),
    shocks=2,
    tests=[*SCORE_TESTS, "Red"],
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
            note=f"The excess kurtosis is that of the family's symmetric member. {BOOTSTRAP}",
        )
    ],
    plots=[mcstudy.Plot("curve", "power", x="kurtosis", lines=["family"], labels=labels, headings=headings)],
    law=law,
    replications=5000,
    seed=20180406,
    description="Power of latent normality tests as tails and skewness vary across the GH family.",
)
