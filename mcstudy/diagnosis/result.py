"""A diagnosis: its numbers, its text and its figure."""

import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.statespace import StateSpace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEY = (
    "Kt tests for fat tails, Sk for skewness, and GH for both. H_J covers all shocks, H_Sf the signal's, H_Sv the "
    "others, and H_I all as independent. Red tests the prediction errors; HK is Harvey and Koopman's test."
)


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What `diagnose` found. Print it for the report."""

    title: str
    """The model's name and the sample's span."""
    estimates: pd.DataFrame
    """By parameter: `estimate`, and `se` from the numerical Hessian (for a statsmodels fit, its own)."""
    log_likelihood: float
    """The Gaussian log-likelihood at the estimates."""
    status: Status | None
    """How the fit ended, if it is one of mcstudy's."""
    model: StateSpace
    """The model at the estimates."""
    tests: pd.DataFrame
    """By test and component: `statistic`, its asymptotic `pvalue` and, if asked for, `bootstrap_pvalue`."""
    tested: dict[str, list[str]]
    """The shocks that each test covers."""
    shocks: pd.DataFrame
    """The smoothed standardized shocks."""
    shares: pd.DataFrame
    """Each date's share of the score behind Kt and Sk, with a column for each test and component."""
    warnings: list[str]
    """Reasons to doubt the p-values, as sentences."""
    _influence: dict[str, tuple[Array, Array]] = field(compare=False)

    def drivers(self, level: float = 0.05) -> pd.DataFrame:
        """For each Kt and Sk that rejects: the `date` with the largest `share`, and up to two more with a tenth.

        Bootstrap p-values decide, where there are any. A share exceeds 1 if the other dates pull the other way.
        """
        pvalues, rows = self.tests.iloc[:, -1], []
        for key, shares in self.shares.items():
            if pvalues[key] <= level:
                largest = enumerate(shares.nlargest(3).items())
                rows += [(*key, date, share) for rank, (date, share) in largest if rank == 0 or share >= 0.1]
        return pd.DataFrame(rows, columns=["test", "component", "date", "share"])

    def plot(self) -> "Figure":
        """The smoothed shocks and the influence functions over time, for the signal and for the other shocks."""
        from mcstudy.diagnosis.figure import draw

        names = [name for name in ("H_Sf", "H_Sv") if name in self._influence] or list(self._influence)[:3]
        if not names:
            raise InputError("There is no joint test to plot. Put one among the tests.")
        return draw({name: (self.shocks[self.tested[name]], *self._influence[name]) for name in names})

    def __repr__(self) -> str:
        dates = self.shocks.index
        parts = [
            f"{self.title}: {self._date(dates[0])} to {self._date(dates[-1])}, {len(dates):,} periods\n"
            f"Log-likelihood {self.log_likelihood:.3f}." + " The fit converged." * (self.status is Status.CONVERGED),
            *(textwrap.fill(f"Warning: {warning}", 100) for warning in self.warnings),
            self.estimates.to_string(float_format="{:.6g}".format, na_rep="-", col_space=12)
            * len(self.estimates.index[:1]),
            self.tests.to_string(float_format="{:.3f}".format),
            textwrap.fill(_KEY, 100),
            self._verdict(),
        ]
        return "\n\n".join(part for part in parts if part)

    def _verdict(self) -> str:
        rejected = self.tests.index[self.tests.iloc[:, -1] <= 0.05]
        if rejected.empty:
            return "No test rejects normality at the 5% level."
        lines = [f"{len(rejected)} of {len(self.tests)} statistics reject normality at the 5% level."]
        for (test, component), rows in self.drivers().groupby(["test", "component"], sort=False):
            shocks = self.tested[test]
            covered = ", ".join(shocks) if len(shocks) <= 2 else f"{len(shocks)} shocks"
            name = test if test.startswith("H_S[") else f"{test} ({covered or 'prediction errors'})"
            dates = ", ".join(f"{self._date(row.date)} ({row.share:.0%})" for row in rows.itertuples())
            lines.append(f"  {name}, {'fat tails' if component == 'Kt' else 'skewness'}: {dates}")
        lines[0] += " The dates with the largest shares of the score:" * (len(lines) > 1)
        return "\n".join(lines)

    def _date(self, label: Any) -> str:
        dates = self.shocks.index
        if isinstance(dates, pd.RangeIndex) and dates.start == 0 and dates.step == 1:
            return f"observation {label + 1}"
        return str(label).removesuffix(" 00:00:00")
