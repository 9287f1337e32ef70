"""Tables 1 to 3 of Barigozzi and Luciani (2019)."""

from pathlib import Path

from mcstudy_experiments.nonstationary_factors import design

import mcstudy
from mcstudy import innovations

SOURCE = (
    "Barigozzi and Luciani (2019), Quasi Maximum Likelihood Estimation of Non-Stationary Large Approximate "
    "Dynamic Factor Models"
)
REPLICATIONS = 1000
COMPETITORS = {"B": design.bai, "BN": design.bai_ng, "BLL": design.barigozzi_lippi_luciani}

KNOWN = [{"parameters": "known", "n": n, "T": 100, "n1": 0, "nb": 0} for n in (5, 10, 25, 50, 75, 100, 200, 300)]
ESTIMATED = [
    {"parameters": "estimated", "n": n, "T": n, "n1": n1, "nb": n1}
    for n1 in (0, 25, 50, 75, 100)
    for n in (75, 100, 200, 300)
    if n1 < n
]
NORMAL = innovations.normal()
GRID = mcstudy.Grid(
    {
        "innovations": {"normal": NORMAL, "t": innovations.student_t(4)},
        "q": [2],
        "s": [0, 1],
        "detrend": ["all"],
        "tau": [0.5],
        "theta": [0.5],
        "rescale": [True],
    },
    cells=[*KNOWN, *ESTIMATED],
    exclude=lambda parameters, innovations, s: parameters == "known" and (innovations, s) != (NORMAL, 1),
)


def relative_errors(id: str, law: str, name: str) -> mcstudy.Table:
    return mcstudy.Table(
        id,
        [
            mcstudy.Measure("mean", "mse", label=other, where={"method": "EM"}, against=other, contrast="ratio")
            for other in COMPETITORS
        ],
        title=f"Mean squared error of EM's common components over that of each competitor: {name} innovations",
        where={"parameters": "estimated", "innovations": law},
        rows=["n1", "nb", "n", "T"],
        columns=["s", "measure"],
        rename={"measure": "competitor"},
        digits=3,
        note="B is Bai (2004), BN is Bai and Ng (2004), and BLL is Barigozzi, Lippi and Luciani (2019). Of the n "
        "series, n1 have an idiosyncratic unit root and nb a linear trend; they load on s lags of the factors.",
        published=mcstudy.Published(
            Path(__file__).with_name("published.csv"), source=f"{SOURCE}, Table {id}", replications=REPLICATIONS
        ),
    )


FILTER = mcstudy.Table(
    "1",
    [mcstudy.Measure("mean", "trace")],
    title="Mean squared errors of the Kalman filter and smoother at the true parameters, tr(P) / q",
    where={"parameters": "known", "method": "Kalman"},
    rows=["quantity", "t"],
    columns=["n"],
    digits=4,
    note="Means over draws of the parameters; each published column is taken to be one draw. The row predicted is "
    "the variance of the next date's state given the data to t.",
    published=mcstudy.Published(
        Path(__file__).with_name("published-filter.csv"), source=f"{SOURCE}, Table 1", replications=1
    ),
)

experiment = mcstudy.Experiment(
    name="nonstationary-factors",
    description="EM against principal components in large factor models with unit roots and trends.",
    grid=GRID,
    check=design.check,
    dgp=design.draw,
    methods={"EM": design.em, **COMPETITORS, "Kalman": design.kalman},
    score=design.accuracy,
    replications=REPLICATIONS,
    seed=1,
    common_random_numbers=["detrend", "theta", "rescale"],
    dims={"trace": ["quantity", "t"]},
    coords={"quantity": design.QUANTITIES, "t": design.DATES},
    tables=[relative_errors("2", "normal", "Gaussian"), relative_errors("3", "t", "Student t(4)"), FILTER],
)
