"""The bias of least squares in an AR(1) with an intercept, beside its first-order term -(1 + 3 rho) / T."""

import numpy as np
from scipy import signal

import mcstudy

GRID: dict[str, list] = {"T": [100, 200], "rho": [0.0, 0.4, 0.8]}


def sample(rng: np.random.Generator, T: int, rho: float) -> mcstudy.Sample:
    shocks = rng.normal(size=T + 1)
    shocks[0] /= np.sqrt(1 - rho**2)  # A stationary start.
    return mcstudy.Sample(signal.lfilter([1.0], [1.0, -rho], shocks), truth=rho)


def least_squares(y: np.ndarray) -> float:
    lagged = y[:-1] - y[:-1].mean()
    return lagged @ y[1:] / (lagged @ lagged)


theory = [{"T": T, "rho": rho, "value": f"{-(1 + 3 * rho) / T:.4f}"} for T in GRID["T"] for rho in GRID["rho"]]

experiment = mcstudy.Experiment(
    name="ar1-bias",
    grid=GRID,
    dgp=sample,
    methods={"least squares": least_squares},
    replications=4000,
    seed=1,
    tables=[mcstudy.Table("bias", ["bias"], published=mcstudy.Published(theory, source="-(1 + 3 rho) / T"))],
)
