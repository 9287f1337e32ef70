"""The coverage of Wald's interval for a proportion, beside the exact binomial sum."""

import numpy as np
from scipy import stats

import mcstudy

GRID: dict[str, list] = {"n": [10, 50], "p": [0.05, 0.2, 0.5]}


def wald(successes: np.ndarray, n: int) -> dict[str, np.ndarray]:
    share = successes / n
    half = 1.96 * np.sqrt(share * (1 - share) / n)
    return {"estimate": share, "lower": share - half, "upper": share + half}


def coverage(n: int, p: float) -> float:
    interval = wald(np.arange(n + 1), n)
    return stats.binom.pmf(np.arange(n + 1), n, p) @ ((interval["lower"] <= p) & (p <= interval["upper"]))


exact = [{"n": n, "p": p, "value": f"{coverage(n, p):.4f}"} for n in GRID["n"] for p in GRID["p"]]

experiment = mcstudy.Experiment(
    name="wald-coverage",
    grid=GRID,
    dgp=lambda rng, n, p: mcstudy.Sample(rng.binomial(n, p), truth=p),
    methods={"Wald": wald},
    replications=5000,
    seed=1,
    tables=[mcstudy.Table("coverage", ["coverage"], published=mcstudy.Published(exact, source="the binomial law"))],
)
