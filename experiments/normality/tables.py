"""The layout of the paper's tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mcstudy import Math, Measure, Plot, Published, Table

Remarks = Sequence[tuple[Mapping[str, Any], str]]

SCORE_TESTS = ("H_J", "H_Sf", "H_Sv")
LABELS: dict[str, dict[Any, str | Math]] = {
    "test": {
        "H_J": Math("H_J", "H_J"),
        "H_Sf": Math("H_{S_f}", "H_Sf"),
        "H_Sv": Math("H_{S_v}", "H_Sv"),
        "H_I": Math("H_I", "H_I"),
        "HK_f": Math(r"\mathrm{HK}_f", "HK_f"),
        "HK_v": Math(r"\mathrm{HK}_v", "HK_v"),
    },
    "innovations": {"normal": "Null hypothesis", "t": "Student t", "skew_t": "Asymmetric t"},
    "target": {"none": "", "J": Math("J", "J"), "Sf": Math("S_f", "Sf"), "Sv": Math("S_v", "Sv")},
    "level": {0.01: "1%", 0.05: "5%", 0.1: "10%"},
}
KEY = (
    "Kt and Sk test kurtosis and skewness, and GH is their sum. J, Sf and Sv say which shocks are not "
    "normal: all, the signal's, or the idiosyncratic ones."
)
BOOTSTRAP = "The bootstrap is parametric, with one refitted sample per replication."
NO_POWER = (
    {"innovations": ["t", "skew_t"]},
    "The printed rows have no power against a non-normal factor, which a test with the factor's score must have.",
)

BOUNDARY = Table(
    "boundary",
    [Measure("mean", "boundary")],
    title="Fits with a parameter on its bound, such as a zero variance (%)",
    labels=LABELS,
    percent=True,
    digits=2,
    note="These fits are ordinary outcomes, and count in every rejection rate.",
)

_JOINT_TEST = {"test": "H_J", "innovations": "normal"}
_POWER = {"component": "GH", "test": SCORE_TESTS, "innovations": "t"}
PLOTS = [
    Plot("published"),
    Plot("size-discrepancy", title="Asymptotic p-values under the null", where=_JOINT_TEST, labels=LABELS),
    Plot(
        "size-power",
        title="Power against true size",
        where=_POWER,
        null={"innovations": "normal", "target": "none"},
        lines=["test"],
        labels=LABELS,
    ),
    Plot("convergence", where={**_JOINT_TEST, "component": "GH"}),
]


def bootstrap_table(id: str, model: str, tests: Sequence[str], remarks: Remarks = (), **where: Any) -> Table:
    """Tables 1 to 5 and D1 to D4."""
    title = f"Rejection rates (%): {model}"
    return _table(id, title, {"test": tests, **where}, {"critical": "bootstrap"}, BOOTSTRAP, remarks)


def hac_table(id: str, model: str, remarks: Remarks = (), **where: Any) -> Table:
    """Tables E1 to E4."""
    title = f"Rejection rates (%) with HAC variances: {model}"
    note = "The tests are asymptotic. Variances are Newey-West estimates with floor(1.2 T^(1/3)) lags."
    return _table(id, title, {"test": [*SCORE_TESTS, "Red"], **where}, {"of": "hac_pvalue"}, note, remarks)


def _table(
    id: str, title: str, where: Mapping[str, Any], measure: Mapping[str, Any], note: str, remarks: Remarks
) -> Table:
    return Table(
        id,
        [
            Measure("rejection", level=(0.01, 0.05, 0.1), where={"innovations": "normal"}, **measure),
            Measure("rejection", level=0.05, **measure),
        ],
        title=title,
        rows=["test", "component"],
        columns=["innovations", "target", "level"],
        where=where,
        labels=LABELS,
        headings={"test": "", "component": ""},
        percent=True,
        digits=2,
        note=f"{KEY} {note}",
        published=Published(
            Path(__file__).with_name("published.csv"),
            source='Almuzara, Amengual and Sentana, "Normality tests for latent variables", April 2018',
            replications=10_000,
            remarks=remarks,
        ),
    )
