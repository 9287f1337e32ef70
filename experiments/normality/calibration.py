"""Simulation-based calibration of the common trend model's Gibbs sampler (Talts and others, 2018).

Parameters are drawn from the prior, and data from the model. If the sampler is right, each true value is
one more draw from the posterior, so its rank among the sampler's draws is uniform.
"""

from typing import Any

import numpy as np

import mcstudy
from mcstudy import innovations
from mcstudy.models import common_trend

PRIOR = common_trend.Prior(drift=(0.5, 0.5), discrepancy=(0.0, 1.0), variances=(3.0, 1.0))
DRAWS = 99
QUANTITIES = [
    *("drift", "discrepancy", "rho_x", "rho_E", "rho_I", "variance_f", "variance_E", "variance_I"),
    *("trend", "last growth", "eta", "beta_f", "beta_E", "beta_I"),
]


def draw(rng: np.random.Generator, T: int, shocks: str) -> mcstudy.Sample:
    means = [rng.normal(*PRIOR.drift), rng.normal(*PRIOR.discrepancy)]
    parameters = np.r_[means, rng.uniform(-1, 1, 3), PRIOR.variances[1] / rng.gamma(PRIOR.variances[0], size=3)]
    eta, beta = rng.uniform(0, 0.25), rng.logistic(size=3)
    law = innovations.normal() if shocks == "normal" else innovations.asymmetric_t(1 / eta, beta.tolist())
    path = common_trend.models(parameters)[0].simulate(rng, T, law)
    trend = path.states[:, 0]
    return mcstudy.Sample(path.data, np.r_[parameters, trend[T // 2], trend[-1] - trend[-2], eta, beta])


def gibbs(y: np.ndarray, rng: np.random.Generator, shocks: str, thin: int) -> dict[str, Any]:
    found = common_trend.sample_posterior(
        rng, y, DRAWS // 3, chains=3, warm_up=600, thin=thin, shocks=shocks, prior=PRIOR
    )
    found = found.stack(sample=["chain", "draw"]).transpose("sample", ...)
    trend, shape = found["trend"].values, [found[name] for name in ("eta", "beta") if name in found]
    parameters = found.drop_vars(["trend", "eta", "beta"], errors="ignore").data_vars.values()
    return {"draws": np.column_stack([*parameters, trend[:, len(y) // 2], trend[:, -1] - trend[:, -2], *shape])}


def rank(result: dict[str, Any], truth: np.ndarray) -> dict[str, Any]:
    count = result["draws"].shape[1]
    below = (result["draws"] < truth[:count]).sum(axis=0)
    return {"pvalue": np.r_[(below + 1) / (DRAWS + 1), np.full(truth.size - count, np.nan)]}


def check(T: int, shocks: str, thin: int) -> None:
    if shocks not in ("asymmetric_t", "normal"):
        raise ValueError(f"shocks must be asymmetric_t or normal; got {shocks!r}.")
    if not (isinstance(T, int) and isinstance(thin, int) and T >= 10 and thin >= 1):
        raise ValueError(f"T and thin must be whole numbers of at least 10 and 1; got {T} and {thin}.")


experiment = mcstudy.Experiment(
    "gibbs-calibration",
    {"shocks": ["asymmetric_t", "normal"], "T": [40], "thin": [30]},
    draw,
    {"gibbs": gibbs},
    replications=1000,
    seed=20180407,
    description="Simulation-based calibration of the Gibbs sampler for the common trend model.",
    check=check,
    score=rank,
    dims={"pvalue": "quantity"},
    coords={"quantity": QUANTITIES},
    tables=[
        mcstudy.Table(
            "calibration",
            [mcstudy.Measure("rejection", level=(0.05, 0.25, 0.5, 0.75, 0.95))],
            title="How often (%) the truth lies below each posterior quantile",
            rows=["quantity"],
            columns=["level"],
            percent=True,
            digits=1,
            note="A right sampler gives each column's level, up to Monte Carlo error.",
        )
    ],
)
