"""The dynamic Nelson-Siegel model of US yields, by the SR approach and by maximum likelihood.

    python examples/yield_curve.py fama-bliss-yields.txt

The file holds zero-coupon yields in percent, with a column for each maturity that is named by its months, as in
Diebold and Li's (2006) Fama-Bliss data. Maturities under three months are left out.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from mcstudy import InputError
from mcstudy.data import read_series
from mcstudy.models import term_structure


def read_yields(path: str, start: str | None, end: str | None) -> pd.DataFrame:
    yields = read_series(path, start=start, end=end)
    yields.columns = pd.to_numeric(yields.columns, errors="coerce")
    if yields.columns.hasnans:
        raise InputError(f"Name each column of {path} by its maturity in months, such as 3 or 120.")
    return yields.loc[:, yields.columns >= 3]


def draw(yields: pd.DataFrame, sr: term_structure.Fit, ml: term_structure.LikelihoodFit, figure: str) -> None:
    _, axes = plt.subplot_mosaic(
        [["level", "curves"], ["slope", "curves"], ["curvature", "errors"]], figsize=(11, 7), layout="constrained"
    )
    dates = yields.index.to_timestamp() if isinstance(yields.index, pd.PeriodIndex) else yields.index
    for k, (name, path) in enumerate(sr.filtered.factors.items()):
        margin = 1.96 * np.sqrt(sr.factor_covariances[:, k, k])
        axes[name].fill_between(dates, path - margin, path + margin, alpha=0.3, linewidth=0, label="95% band")
        axes[name].plot(dates, path, linewidth=1, label="regression filter")
        axes[name].plot(dates, ml.smoothed.factors[name], "k:", linewidth=1, label="Kalman smoother")
        axes[name].set_title(f"{name.capitalize()}, percent")
    axes["level"].legend()

    fitted = sr.filtered.fitted
    for k, date in enumerate(yields.index[np.linspace(0, len(yields) - 1, 4).astype(int)]):
        axes["curves"].plot(yields.loc[date], "o", color=f"C{k}", markersize=3)
        axes["curves"].plot(fitted.loc[date], color=f"C{k}", label=str(date))
    axes["curves"].set(title="Yields and fitted curves, percent", xlabel="months")
    axes["curves"].legend(loc="center right", bbox_to_anchor=(1, 0.25))
    axes["errors"].plot(100 * np.sqrt(((yields - fitted) ** 2).mean()), "o-")
    axes["errors"].set(title="Root mean squared residual, basis points", xlabel="months")
    plt.savefig(figure, dpi=130)


def main(
    path: str, start: str | None, end: str | None, figure: str
) -> tuple[term_structure.Fit, term_structure.LikelihoodFit]:
    yields, model = read_yields(path, start, end), term_structure.nelson_siegel()
    sr, ml = term_structure.fit(yields, model), term_structure.maximum_likelihood(yields, model)
    columns = {"SR": sr.parameters, "SR s.e.": sr.standard_errors, "ML": ml.parameters, "ML s.e.": ml.standard_errors}
    print(pd.DataFrame(columns).round(4).to_string(na_rep=""))
    print(f"SR: {sr.status.message} ML: {ml.status.message}")
    residuals = yields - sr.filtered.fitted
    print(
        f"The residuals' median autocorrelation is {residuals.apply(pd.Series.autocorr).median():.2f}. "
        "The standard errors and the correction for the factors' errors take it to be zero."
    )
    draw(yields, sr, ml, figure)
    return sr, ml


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path")
    parser.add_argument("--from", dest="start", help="the first month or year")
    parser.add_argument("--to", dest="end", help="the last month or year")
    parser.add_argument("--figure", default="yield_curve.png")
    try:
        main(**vars(parser.parse_args()))
    except InputError as error:
        parser.exit(2, f"{error}\n")
