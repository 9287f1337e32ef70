"""The power of the t test, beside the noncentral t: `mcstudy run t_test_power.py`, then `mcstudy compare`."""

import numpy as np
from scipy import special, stats

import mcstudy

GRID = {"n": [10, 40], "shift": [0.0, 0.3, 0.6]}


def t_test(x: np.ndarray, n: int) -> dict[str, float]:
    return {"pvalue": 2 * special.stdtr(n - 1, -abs(x.mean()) / x.std(ddof=1) * n**0.5)}


def power(n: int, shift: float) -> float:
    critical, law = stats.t.ppf(0.975, n - 1), stats.nct(n - 1, shift * n**0.5)
    return law.sf(critical) + law.cdf(-critical)


exact = [{"n": n, "shift": shift, "value": f"{power(n, shift):.4f}"} for n in GRID["n"] for shift in GRID["shift"]]

experiment = mcstudy.Experiment(
    name="t-test-power",
    grid=GRID,
    dgp=lambda rng, n, shift: rng.normal(shift, 1.0, n),
    methods={"t": t_test},
    replications=5000,
    seed=1,
    tables=[mcstudy.Table("power", ["rejection"], published=mcstudy.Published(exact, source="the noncentral t"))],
)
