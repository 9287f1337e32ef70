"""Tables 1 to 3 of Barigozzi and Luciani (2019)."""

import csv
from functools import partial
from pathlib import Path
from typing import Any

from mcstudy_experiments.nonstationary_factors import design

import mcstudy
from mcstudy import innovations

SOURCE = (
    "Barigozzi and Luciani (2019), Quasi Maximum Likelihood Estimation of Non-Stationary Large Approximate "
    "Dynamic Factor Models"
)
REPLICATIONS = 1000
COMPETITORS = ("B", "BN", "BLL")
ESTIMATORS = {"EM": "EM", "EM-appendix": "the paper's own EM"}
INFERRED = "This design is inferred from the printed tables, and is not the one that the paper states. "

KNOWN = [{"parameters": "known", "n": n, "T": 100, "n1": 0, "nb": 0} for n in (5, 10, 25, 50, 75, 100, 200, 300)]
ESTIMATED = [
    {"parameters": "estimated", "n": n, "T": n, "n1": n1, "nb": n1}
    for n1 in (0, 25, 50, 75, 100)
    for n in (75, 100, 200, 300)
    if n1 < n
]
NORMAL = innovations.normal()


def printed(number: str) -> list[dict[str, Any]]:
    """A table's published rows. They serve for both versions of EM."""
    with Path(__file__).with_name("published.csv").open() as file:
        return [row for row in csv.DictReader(file) if row.pop("table") == number]


def relative_errors(number: str, law: str, name: str, method: str, label: str) -> mcstudy.Table:
    return mcstudy.Table(
        number + method.removeprefix("EM"),
        [
            mcstudy.Measure("mean", "mse", label=other, where={"method": method}, against=other, contrast="ratio")
            for other in COMPETITORS
        ],
        title=f"Mean squared error of the common components, {ESTIMATORS[method]} over each competitor: {name} shocks",
        where={"parameters": "estimated", "innovations": law},
        rows=["n1", "nb", "n", "T"],
        columns=["s", "measure"],
        rename={"measure": "competitor"},
        digits=3,
        note=f"{label}B is Bai (2004), BN is Bai and Ng (2004), and BLL is Barigozzi, Lippi and Luciani (2019). Of the "
        "n series, n1 have an idiosyncratic unit root and nb a linear trend; they load on s lags of the factors.",
        published=mcstudy.Published(printed(number), source=f"{SOURCE}, Table {number}", replications=REPLICATIONS),
    )


def filter_errors(label: str) -> mcstudy.Table:
    return mcstudy.Table(
        "1",
        [mcstudy.Measure("mean", "trace")],
        title="Mean squared errors of the Kalman filter and smoother at the true parameters, tr(P) / q",
        where={"parameters": "known", "method": "Kalman"},
        rows=["quantity", "t"],
        columns=["n"],
        digits=4,
        note=f"{label}Means over draws of the parameters; each published column is taken to be one draw. The row "
        "predicted is the variance of the next date's state given the data to t. The rows marked n/q are those above "
        "them times n / q, as the printed ones are.",
        published=mcstudy.Published(
            Path(__file__).with_name("published-filter.csv"), source=f"{SOURCE}, Table 1", replications=1
        ),
    )


def study(name: str, description: str, inferred: bool) -> mcstudy.Experiment:
    label = INFERRED * inferred
    factors: dict[str, Any] = {
        "innovations": {"normal": NORMAL, "t": innovations.student_t(4)},
        "q": [2],
        "s": [0, 1],
        "detrend": ["trending" if inferred else "all"],
        "tau": [0.5],
        "theta": [0.5],
        "rescale": [True],
    }
    return mcstudy.Experiment(
        name=name,
        description=description,
        grid=mcstudy.Grid(
            factors,
            cells=[*KNOWN, *ESTIMATED],
            exclude=lambda parameters, innovations, s: parameters == "known" and (innovations, s) != (NORMAL, 1),
        ),
        check=design.check,
        dgp=partial(design.draw, inferred=inferred),
        methods={
            "EM": partial(design.em, inferred=inferred),
            "B": partial(design.bai, inferred=inferred),
            "BN": design.bai_ng,
            "BLL": design.barigozzi_lippi_luciani,
            "Kalman": design.kalman,
            "EM-appendix": partial(design.appendix_em, inferred=inferred),
        },
        only={
            **{method: {"parameters": ["estimated"]} for method in (*ESTIMATORS, *COMPETITORS)},
            "Kalman": {"parameters": ["known"]},
        },
        score=design.accuracy,
        replications=REPLICATIONS,
        seed=1,
        common_random_numbers=["detrend", "theta", "rescale"],
        dims={"trace": ["quantity", "t"]},
        coords={"quantity": design.QUANTITIES, "t": design.DATES},
        tables=[
            relative_errors("2", "normal", "Gaussian", "EM", label),
            relative_errors("3", "t", "Student t(4)", "EM", label),
            filter_errors(label),
            relative_errors("2", "normal", "Gaussian", "EM-appendix", label),
            relative_errors("3", "t", "Student t(4)", "EM-appendix", label),
        ],
    )


experiment = study(
    "nonstationary-factors", "EM against principal components in large factor models with unit roots and trends.", False
)
inferred = study(
    "nonstationary-factors-inferred", "The factor study under a design inferred from the printed tables.", True
)
