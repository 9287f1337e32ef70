"""The dynamic Nelson-Siegel model of US yields, by the SR approach and by maximum likelihood.

    python -m mcstudy_experiments.term_structure.application fama-bliss-yields.txt

The file holds zero-coupon yields in percent, with a column for each maturity that is named by its months, as in
Diebold and Li's (2006) Fama-Bliss data. Maturities under three months are left out.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from mcstudy_experiments.findings import Findings, command_line

from mcstudy import InputError
from mcstudy.data import read_series
from mcstudy.models import term_structure


def read_yields(path: Path, start: str | None, end: str | None) -> pd.DataFrame:
    yields = read_series(path, start=start, end=end)
    yields.columns = pd.to_numeric(yields.columns, errors="coerce")
    if yields.columns.hasnans:
        raise InputError(f"Name each column of {path} by its maturity in months, such as 3 or 120.")
    return yields.loc[:, yields.columns >= 3]


def draw(yields: pd.DataFrame, sr: term_structure.Fit, ml: term_structure.LikelihoodFit, figure: Figure) -> None:
    axes = figure.subplot_mosaic([["level", "curves"], ["slope", "curves"], ["curvature", "errors"]])
    dates = yields.index.to_timestamp() if isinstance(yields.index, pd.PeriodIndex) else yields.index
    for k, (name, path) in enumerate(sr.filtered.factors.items()):
        margin = 1.96 * np.sqrt(sr.factor_covariances[:, k, k])
        axes[name].fill_between(dates, path - margin, path + margin, alpha=0.3, linewidth=0, label="95% band")
        axes[name].plot(dates, path, linewidth=1, label="regression filter")
        axes[name].plot(dates, ml.smoothed.factors[name], "k:", linewidth=1, label="Kalman smoother")
        axes[name].set_title(f"{name.capitalize()}, percent")
    figure.legend(*axes["level"].get_legend_handles_labels(), loc="outside lower left", ncols=3)

    fitted = sr.filtered.fitted
    for k, date in enumerate(yields.index[np.linspace(0, len(yields) - 1, 4).astype(int)]):
        axes["curves"].plot(yields.loc[date], "o", color=f"C{k}", markersize=3)
        axes["curves"].plot(fitted.loc[date], color=f"C{k}", label=str(date))
    axes["curves"].set(title="Yields and fitted curves, percent", xlabel="months")
    axes["curves"].legend(loc="center right", bbox_to_anchor=(1, 0.25))
    axes["errors"].plot(100 * np.sqrt(((yields - fitted) ** 2).mean()), "o-")
    axes["errors"].set(title="Root mean squared residual, basis points", xlabel="months")


def analyse(path: Path, start: str | None = None, end: str | None = None) -> Findings:
    """Fit the dynamic Nelson-Siegel model by the SR approach, with and without white noise, and by likelihood."""
    yields, model = read_yields(path, start, end), term_structure.nelson_siegel()
    sr, ml = term_structure.fit(yields, model), term_structure.maximum_likelihood(yields, model)
    persistent = term_structure.fit(yields, model, autocorrelated=True)
    findings = Findings("The dynamic Nelson-Siegel model of the yield curve")
    columns: dict[str, dict[str, float]] = {}
    findings.sentences.append(
        f"{len(yields)} dates, from {yields.index[0]} to {yields.index[-1]}. The noise's autocorrelation is "
        f"{persistent.filtered.noise_autocorrelation:.2f}. Only the columns marked autocorrelated allow for it."
    )
    fits: dict[str, term_structure.Fit | term_structure.LikelihoodFit]
    fits = {"SR": sr, "SR, autocorrelated": persistent, "ML": ml}
    for name, fit in fits.items():
        findings.sentences.append(f"{name}: {fit.status.message}")
        columns |= {name: fit.parameters, f"{name}: s.e.": fit.standard_errors}
    findings.tables["estimates"] = "Estimates and standard errors", pd.DataFrame(columns)
    draw(yields, sr, ml, findings.add_figure("factors", "The factors and the fit", 5.5))
    return findings


if __name__ == "__main__":
    command_line(analyse, "yield-curve")
