"""Critical values of the Dickey-Fuller test with a constant, beside MacKinnon's in statsmodels."""

import numpy as np
from statsmodels.tsa.adfvalues import mackinnoncrit

import mcstudy

LENGTHS, LEVELS = [25, 100], [0.01, 0.05, 0.1]


def dickey_fuller(y: np.ndarray, T: int) -> dict[str, float]:
    change, lagged = np.diff(y) - np.diff(y).mean(), y[:-1] - y[:-1].mean()
    slope = lagged @ change / (lagged @ lagged)
    variance = np.sum((change - slope * lagged) ** 2) / (T - 2)
    return {"statistic": slope / np.sqrt(variance / (lagged @ lagged))}


mackinnon = [
    {"T": T, "level": level, "value": f"{value:.3f}"}
    for T in LENGTHS
    for level, value in zip(LEVELS, mackinnoncrit(regression="c", nobs=T), strict=True)
]

experiment = mcstudy.Experiment(
    name="dickey-fuller",
    grid={"T": LENGTHS},
    dgp=lambda rng, T: rng.normal(size=T + 1).cumsum(),
    methods={"tau": dickey_fuller},
    replications=10_000,
    seed=1,
    tables=[
        mcstudy.Table(
            "critical-values",
            [mcstudy.Measure("quantile", "statistic", level=LEVELS)],
            published=mcstudy.Published(mackinnon, source="statsmodels' mackinnoncrit"),
        )
    ],
)
