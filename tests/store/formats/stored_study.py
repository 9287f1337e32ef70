"""The study in each stored folder, which uses every part of the format. A stored folder is never regenerated."""

import warnings

from scipy import special

import mcstudy
from mcstudy import Math, Measure, Table


def z_test(x):
    if x[0] > 2:
        raise ValueError(f"too large: {x[0]}")
    if x[0] < -1.5:
        warnings.warn("rather small", stacklevel=1)
    return {
        "estimate": x.mean(),
        "se": len(x) ** -0.5,
        "pvalue": special.ndtr(-x.sum() / len(x) ** 0.5),
        "ends": x[[0, -1]],
    }


def largest(estimate):
    return estimate.max()


experiment = mcstudy.Experiment(
    name="stored",
    grid=mcstudy.Grid({"n": [4, 9], "shift": [0.0, 0.5], "law": ["ν = 8"]}, exclude=lambda n, shift: n == 9 and shift),
    dgp=lambda rng, n, shift: mcstudy.Sample(rng.normal(shift, 1, n), shift),
    methods={"z": mcstudy.Bootstrapped(z_test, lambda x, rng: rng.normal(size=len(x)))},
    replications=30,
    dims={"ends": ["end"]},
    coords={"end": ["first", "last"]},
    tables=[
        Table(
            "tests",
            [Measure("rejection", level=0.1), Measure("rejection", level=0.1, critical="bootstrap")],
            headings={"shift": Math(r"\mu", "mu")},
            published=mcstudy.Published(
                [{"n": 9, "shift": 0, "measure": "rejection", "value": "0.10"}], source="the level"
            ),
        ),
        Table("estimates", ["bias", "coverage", largest, Measure("mean", "ends")]),
    ],
    plots=[mcstudy.Plot("zip")],
)
