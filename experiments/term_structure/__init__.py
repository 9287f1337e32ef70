"""Section 5 of Andreasen and Christensen (2010), "The SR approach": Figures 1 to 8, and their numbers as tables."""

from typing import Any

import numpy as np
from mcstudy_experiments.term_structure import design

import mcstudy
from mcstudy import Math, Measure, Plot, Table

PARAMETERS = list(design.TRUTH)
LABELS: dict[str, dict[Any, Any]] = {
    "method": {
        "regression": "Regression filter",
        "smoother": "Kalman smoother",
        "sr": "SR",
        "ml-decay": "ML, known dynamics",
        "ml": "ML",
        "observed": "True factors",
    },
    "noise": {10: "Noise of 10 bp", 20: "Noise of 20 bp"},
    "parameter": {
        name: Math(name.replace("alpha", r"\alpha").replace("[", "_{").replace("]", "}").replace(",", ""), name)
        for name in PARAMETERS[:-1]
    }
    | {"decay": Math(r"\lambda", "decay")},
}


def se_bias(estimate: np.ndarray, se: np.ndarray) -> float:
    """The mean estimated standard error, less the true one."""
    count = len(estimate)  # Every resample calls this, and `mean` and `std` take four times as long as these sums.
    centred = estimate - estimate.sum() / count
    return se.sum() / count - np.sqrt(centred.dot(centred) / (count - 1))


def decay_se_bias(decay: np.ndarray, decay_se: np.ndarray) -> float:
    return se_bias(decay, decay_se)


def robust_se_bias(robust: np.ndarray, robust_se: np.ndarray) -> float:
    return se_bias(robust, robust_se)


def by_bonds(id: str, title: str, measures: list[Measure], columns: list[str], **layout: Any) -> Table:
    return Table(id, measures, title=title, panels=["noise"], rows=["bonds"], columns=columns, labels=LABELS, **layout)


def by_parameter(id: str, title: str, measure: Measure, **layout: Any) -> Table:
    return Table(
        id,
        [measure],
        title=title,
        panels=["method"],
        rows=["parameter"],
        columns=["bonds"],
        where={"noise": 10},
        labels=LABELS,
        **layout,
    )


def standard_error_bias(**options: Any) -> Measure:
    return Measure(se_bias, label="bias of the standard error", **options)


def decay_se_biases(**options: Any) -> list[Measure]:
    return [Measure(decay_se_bias, label="usual", **options), Measure(robust_se_bias, label="robust", **options)]


def figure(id: str, title: str, table: str, value: str, measures: list[Measure] | None = None, **options: Any) -> Plot:
    """The paper starts the SR approach at 10 bonds, and so does `given`."""
    options = {"log": "x", "lines": ["method"], "given": None if measures else "charted", **options}
    title, headings = title[0].upper() + title[1:], {"value": value}
    return Plot("curve", id, title=title, table=table, measures=measures or (), x="bonds", headings=headings, **options)


def parameter_figure(id: str, title: str, table: str, value: str, measures: list[Measure] | None = None) -> Plot:
    return figure(id, title, table, value, measures, shared=False)


USUAL = "The usual standard errors are the homoscedastic ones for SR, and from the scores' outer product for ML."
PERSISTENCE = {"parameter": ["h[3,3]", "Q[3,3]"]}
TABLES = [
    by_bonds(
        "factor-rmse",
        "The factors' RMSE at known parameters, in percent (Figure 1)",
        [Measure("rmse", "error", truth=0, label="RMSE")],
        ["method", "factor"],
        keys=["noise", "bonds", "method", "factor"],
        digits=3,
        note="With few bonds the regression filter's RMSE comes from rare dates whose maturities lie close together.",
    ),
    by_bonds(
        "time",
        "Computing time for one sample (Figure 2)",
        [
            Measure("median", "milliseconds", label="milliseconds"),
            Measure("median", "milliseconds", label="ratio", against="regression", contrast="ratio"),
        ],
        ["measure", "method"],
        digits=2,
        note="Medians. The smoother runs on the collapsed panel. Times depend on the machine, and differ between runs.",
    ),
    by_bonds(
        "decay",
        "The decay's bias and true standard error (Figures 3 and 4)",
        [
            Measure("bias", "decay", truth=design.DECAY, label="bias"),
            Measure("empirical-se", "decay", label="true standard error"),
        ],
        ["measure", "method"],
        digits=6,
    ),
    by_bonds(
        "decay-se-bias",
        "The bias of the decay's standard error (Figure 5)",
        decay_se_biases(),
        ["method", "measure"],
        digits=6,
        note=USUAL,
    ),
    by_bonds(
        "decay-coverage",
        "Coverage of the decay's 95% interval, in percent",
        [
            Measure("coverage", "decay", truth=design.DECAY, label="usual"),
            Measure("coverage", "robust", truth=design.DECAY, label="robust"),
        ],
        ["method", "measure"],
        percent=True,
        digits=1,
        note=USUAL,
    ),
    by_parameter("bias", "Bias (Figure 6)", Measure("bias"), digits=4),
    by_parameter("true-se", "True standard errors (Figure 7)", Measure("empirical-se"), digits=4),
    by_parameter("se-bias", "The bias of the standard errors (Figure 8)", standard_error_bias(), digits=4),
    by_parameter("coverage", "Coverage of 95% intervals, in percent", Measure("coverage"), percent=True, digits=1),
    by_bonds(
        "correction",
        "The curvature's dynamics, with and without the correction for the factors' estimation error",
        [
            Measure("mean", "uncorrected", label="uncorrected", where=PERSISTENCE),
            Measure("mean", label="corrected", where=PERSISTENCE | {"method": "sr"}),
            Measure("mean", label="true factors", where=PERSISTENCE | {"method": "observed"}),
        ],
        ["parameter", "measure"],
        digits=3,
        note="Means. The true values are 0.84 and 0.80.",
    ),
    Table(
        "indefinite",
        [Measure("mean", "indefinite", label="share")],
        title="Samples whose corrected Q is not positive definite, in percent",
        rows=["noise"],
        columns=["bonds"],
        labels=LABELS,
        percent=True,
        digits=1,
    ),
]
PLOTS = [
    figure("1", "the factors' RMSE at known parameters", "factor-rmse", "percent", shared=False),
    figure("2", "computing time", "time", "", where={"noise": 10}),
    figure("3", "the decay's bias", "decay", "bias", where={"measure": "bias"}),
    figure("4", "the decay's true standard error", "decay", "standard error", where={"measure": "true standard error"}),
    figure(
        "5",
        "the bias of the decay's standard error",
        "decay-se-bias",
        "bias",
        decay_se_biases(given="charted"),
        lines=["method", "measure"],
    ),
    parameter_figure("6", "bias", "bias", "bias"),
    parameter_figure("7", "true standard errors", "true-se", "standard error"),
    parameter_figure("8", "the bias of the standard errors", "se-bias", "bias", [standard_error_bias(given="charted")]),
]

experiment = mcstudy.Experiment(
    name="term-structure",
    description="The regression filter and the SR estimator against the Kalman smoother and maximum likelihood.",
    grid={"noise": [10, 20], "bonds": [5, 10, 15, 20, 25, 50, 100, 150, 200], "T": [480], "full_ml": ["paper"]},
    check=design.check,
    dgp=design.draw,
    methods={
        "regression": design.regression,
        "smoother": design.smoother,
        "sr": design.sr,
        "ml-decay": design.ml_decay,
        "ml": design.ml,
        "observed": design.observed,
    },
    score=design.score,
    replications=1000,
    seed=1,
    common_random_numbers=["noise", "bonds", "full_ml"],
    dims={"error": "factor", **dict.fromkeys(["estimate", "se", "uncorrected", "true_estimate"], "parameter")},
    coords={"factor": list(design.MODEL.factors), "parameter": PARAMETERS},
    tables=TABLES,
    plots=PLOTS,
)
