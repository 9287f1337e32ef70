"""Table C.1 and Figures C.1 to C.8 of Delle Monache, Petrella and Venditti's supplement."""

import itertools
from dataclasses import replace
from functools import partial
from pathlib import Path

from mcstudy_experiments.score_driven import design

import mcstudy

SOURCE = (
    "Delle Monache, Petrella and Venditti, Price Dividend Ratio and Long-Run Stock Returns: a Score Driven "
    "State Space Model, Supplementary Material, Table C.1"
)
SAMPLES = 300
LENGTHS = [250, 500]
STATISTICS = {"rmse": "RMSE", "mae": "MAE", "corr": "Corr.", "cover68": "68% cov.", "cover90": "90% cov."}
LABELS = {
    "dgp": {
        "loading": "DGP 1: loading",
        "ar": "DGP 2: autoregressive coefficient",
        "measurement_variance": "DGP 3: measurement variance",
        "state_variance": "DGP 4: transition variance",
    },
    "law": {
        "constant": "Constant",
        "sine": "Sine",
        "single_step": "Single step",
        "double_step": "Double step",
        "ramp": "Ramp",
        "ar99": "AR(1), 0.99",
        "ar97": "AR(1), 0.97",
    },
    "measure": {**STATISTICS, "pileups": "Pile-ups"},
}
UNCLEAR_SCALE = "The paper's one sentence on rescaling the variances allows several readings; none tried gives these."


def table(id: str, average: str, published: mcstudy.Published | None = None) -> mcstudy.Table:
    """Constant laws use the first 300 samples; the others, the first 300 without a pile-up."""
    constant, moving = {"law": "constant"}, {"law": list(design.LAWS[1:])}
    return mcstudy.Table(
        id,
        [
            *(mcstudy.Measure(average, s, label=s, where=moving, given="moved", first=SAMPLES) for s in STATISTICS),
            *(mcstudy.Measure(average, s, label=s, where=constant, first=SAMPLES) for s in STATISTICS if s != "corr"),
            mcstudy.Measure("skipped", label="pileups", where=moving, given="moved", first=SAMPLES),
            mcstudy.Measure("count", "pileup", label="pileups", where=constant, first=SAMPLES),
        ],
        title=f"How the filtered parameter tracks the true one: {average}s over samples",
        panels=["dgp"],
        rows=["law"],
        columns=["T", "measure"],
        labels=LABELS,
        digits={**dict.fromkeys(STATISTICS, 3), "pileups": 0},
        note="Coverage is that of the observations by the one-step predictive intervals. Pile-ups are out "
        f"of {SAMPLES} samples under the constant law, and otherwise on the way to {SAMPLES} without one.",
        published=published,
    )


PUBLISHED = mcstudy.Published(
    Path(__file__).with_name("published.csv"),
    source=SOURCE,
    replications=SAMPLES,
    remarks=[
        ({"dgp": dgp, "law": law, "measure": measure}, UNCLEAR_SCALE)
        for dgp in ("measurement_variance", "state_variance")
        for law in design.LAWS[1:]
        for measure in ("rmse", "mae")
    ],
)

experiment = mcstudy.Experiment(
    name="score-driven",
    description="How well a score-driven filter tracks a moving loading, root or variance.",
    grid={
        "dgp": list(design.MOVING),
        "law": list(design.LAWS),
        "T": LENGTHS,
        "start": ["known"],
        "volatility": ["variance"],
    },
    check=design.check,
    dgp=design.draw,
    methods={"score-driven": design.track},
    score=design.accuracy,
    replications=500,
    seed=1,
    common_random_numbers=["start", "volatility"],
    dims={"fan": "time", "fan_truth": "time"},
    tables=[table("C1", "median", PUBLISHED), table("C1-means", "mean")],
    plots=[
        mcstudy.Plot(
            "fan",
            f"C{number}",
            title="The filtered parameter; for the AR(1) law, its error",
            headings={"value": "parameter"},
            of="fan",
            x="time",
            truth="fan_truth",
            given="charted",
            where={"dgp": dgp, "T": T, "law": list(design.LAWS[:6])},
            labels=LABELS,
        )
        for number, (dgp, T) in enumerate(itertools.product(design.MOVING, LENGTHS), 1)
    ],
)

INFERRED = "This design is inferred from the printed table, and is not the one that the paper states."
inferred = replace(
    experiment,
    name="score-driven-inferred",
    description="The score-driven study under a design inferred from the printed table: a burn-in, and another ramp.",
    dgp=partial(design.draw, inferred=True),
    methods={"score-driven": partial(design.track, inferred=True)},
    tables=[replace(declared, note=f"{INFERRED} {declared.note}") for declared in experiment.tables],
    plots=[replace(plot, title=f"Inferred design. {plot.title}") for plot in experiment.plots],
)
