"""The layout of the paper's tables and plots."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mcstudy import Math, Measure, Plot, Published, Table

ONE_SHOCK = "The printed rows, headed H_I, are inferred to be H_Sv1: the test of the first idiosyncratic shock alone."
LABELS: dict[str, Any] = {
    "test": {"H_J": Math("H_J", "H_J"), "H_I": Math("H_I", "H_I")}
    | {f"H_S{part}": Math(f"H_{{S_{{{part}}}}}", f"H_S{part}") for part in ("f", "v", "v1")}
    | {f"HK_{part}": Math(rf"\mathrm{{HK}}_{part}", f"HK_{part}") for part in "fv"},
    "innovations": {"normal": "Null hypothesis", "t": "Student t", "skew_t": "Asymmetric t"},
    "target": {"none": "", "J": Math("J", "J"), "Sf": Math("S_f", "Sf"), "Sv": Math("S_v", "Sv")},
    "level": {0.01: "1%", 0.05: "5%", 0.1: "10%"},
}
PAPER = 'Almuzara, Amengual and Sentana, "Normality tests for latent variables", April 2018'
VALUES = Path(__file__).with_name("published.csv")


def rejection_table(
    id: str, model: str, tests: Iterable[str], hac: bool = False, note: str = "", remarks: Any = (), **where: Any
) -> Table:
    """Sizes at three levels, and power at 5%."""
    how: dict[str, Any] = {"of": "hac_pvalue"} if hac else {"critical": "bootstrap"}
    sizes = Measure("rejection", level=(0.01, 0.05, 0.1), where={"innovations": "normal"}, **how)
    method = "The tests are asymptotic, with floor(1.2 T^(1/3)) Newey-West lags."
    method = method if hac else "The bootstrap is parametric, with one refitted sample per replication."
    return Table(
        id,
        [sizes, Measure("rejection", level=0.05, **how)],
        title=f"Rejection rates (%){' with HAC variances' * hac}: {model}",
        rows=["test", "component"],
        columns=["innovations", "target", "level"],
        where={"test": list(tests), **where},
        labels=LABELS,
        headings={"test": "", "component": ""},
        percent=True,
        digits=2,
        note="Kt and Sk test kurtosis and skewness, and GH is their sum. J, Sf and Sv say which shocks are not "
        f"normal: all, the signal's, or the idiosyncratic ones. {method} {note}".strip(),
        published=Published(VALUES, source=PAPER, replications=10_000, remarks=remarks),
    )


_ON_BOUND = "Fits with a parameter on its bound, such as a zero variance (%). They count in every rejection rate"
BOUNDARY = Table("boundary", [Measure("mean", "boundary")], title=_ON_BOUND, labels=LABELS, percent=True, digits=2)
_NULL, _POWER = {"innovations": "normal", "target": "none"}, {"component": "GH", "test": ["H_J", "H_Sf", "H_Sv"]}
PLOTS = [
    Plot("published"),
    Plot("size-discrepancy", where={"test": "H_J", "innovations": "normal"}, labels=LABELS),
    Plot("size-power", where={**_POWER, "innovations": "t"}, null=_NULL, lines=["test"], labels=LABELS),
    Plot("convergence", where={"test": "H_J", "innovations": "normal", "component": "GH"}),
]
