"""One step against two in calling recessions, after Camacho, Perez-Quiros and Poncela. The design is our own."""

from mcstudy_experiments.markov_switching import design

import mcstudy

LABELS = {
    "method": {"one_step": "One step", "two_step": "Two steps"},
    "parameters": {"known": "Known parameters", "estimated": "Estimated parameters"},
    "measure": {
        "score": "All dates",
        "turning_score": "Turning points",
        "gain": "Simulated",
        "closed_form": "Closed form",
    },
}
OURS = f"The design is mcstudy's own, with {design.LENGTH} dates."
SCORE = "The score is the mean squared gap between the filtered probability of recession and the regime."
TURNING = "A turning point is the first date of a new regime."
FACTORS = ["N", "noise", "autocorrelation", "parameters"]
GAINS = [mcstudy.Measure("mean", name, label=name) for name in ("gain", "closed_form")]


def table(
    id: str, title: str, note: str, measures: list[mcstudy.Measure], across: str, digits: int = 4
) -> mcstudy.Table:
    return mcstudy.Table(
        id,
        measures,
        title=title,
        panels=["autocorrelation"],
        rows=["noise", "N"],
        columns=["parameters", across],
        labels=LABELS,
        note=f"{note} {OURS}",
        digits=digits,
        keys=[*FACTORS, across],
    )


TABLES = [
    table("scores", "Quadratic probability scores", SCORE, [mcstudy.Measure("mean", "score")], "method"),
    table(
        "turning-points",
        "Quadratic probability scores at turning points",
        f"{SCORE} {TURNING}",
        [mcstudy.Measure("mean", "turning_score")],
        "method",
    ),
    table(
        "differences",
        "The score of two steps less that of one, on the same samples",
        f"A positive difference favours one step. {TURNING}",
        [mcstudy.Measure("mean", name, label=name, against="one_step") for name in ("score", "turning_score")],
        "measure",
        digits=5,
    ),
    mcstudy.Table(
        "gains",
        GAINS,
        title="The Kullback-Leibler gain from each added indicator",
        rows=["indicator"],
        columns=["noise", "measure"],
        where={"N": 30, "autocorrelation": 0, "parameters": "known", "method": "one_step"},
        labels={"measure": LABELS["measure"]},
        digits=4,
        note=f"The gain is the mean rise in the log odds of the true regime, from one date's data. {OURS}",
    ),
]

experiment = mcstudy.Experiment(
    name="markov-switching",
    description="How much one more indicator helps to call a recession, in one step or in two.",
    grid={
        "N": [1, 3, 5, 10, 30],
        "autocorrelation": [0, 0.3],
        "noise": [0.5, 1.5, 4.5],
        "parameters": list(design.PARAMETERS),
    },
    check=design.check,
    setup=design.models,
    dgp=design.draw,
    methods={"one_step": design.one_step, "two_step": design.two_step},
    score=design.score,
    replications=500,
    seed=1,
    common_random_numbers=["N", "autocorrelation", "parameters"],
    tables=TABLES,
    plots=[
        mcstudy.Plot(
            "curve",
            "gains",
            table="gains",
            x="indicator",
            lines=["measure"],
            log="xy",
            headings={"value": "Kullback-Leibler gain"},
        ),
        *(
            mcstudy.Plot(
                "curve",
                id,
                table=id,
                x="N",
                lines=["parameters", "method"],
                log="x",
                headings={"value": "score", "autocorrelation": "autocorr."},
            )
            for id in ("scores", "turning-points")
        ),
    ],
)
