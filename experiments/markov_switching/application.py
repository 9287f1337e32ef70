"""US recession probabilities from the four coincident series, scored against the NBER's dates.

    python -m mcstudy_experiments.markov_switching.application fred-md.csv USREC.csv

The first file is any vintage of McCracken and Ng's FRED-MD, and the second is FRED's monthly recession indicator.
The NBER's dates are used only for scoring. The parameters come from the whole sample, and the data are revised, so
these are not the probabilities that could have been had at the time.
"""

from pathlib import Path

import pandas as pd
from mcstudy_experiments.findings import Findings, command_line

from mcstudy import InputError
from mcstudy.data import read_series
from mcstudy.models import markov_switching

COINCIDENT = ["INDPRO", "PAYEMS", "W875RX1", "CMRMTSPLx"]  # Production, employment, income and sales.


def read_recessions(path: Path, months: pd.Index) -> pd.Series:
    indicator = read_series(path)
    if indicator.shape[1] == 1 and indicator.index.dtype == months.dtype:
        known = indicator.iloc[:, 0].reindex(months).dropna()
        if len(known) and known.isin([0, 1]).all():
            return known
    raise InputError(f"{path} must hold one monthly series that is 1 in recessions and else 0, over the data's dates.")


def analyse(path: Path, recessions: Path, start: str | None = None, end: str = "2019-09", order: int = 1) -> Findings:
    """Score both methods on FRED-MD, by default before the pandemic. Each series has an autoregression of --order."""
    findings = Findings("US recession probabilities")
    growth = read_series(path, columns=COINCIDENT, start=start, end=end, transform="dlog100")
    nber = read_recessions(recessions, growth.index)
    fits = {
        "One step": markov_switching.fit(growth, idiosyncratic_order=order),
        "Two steps": markov_switching.two_step(growth, idiosyncratic_order=order),
    }
    probabilities = {"Constant": pd.Series(nber.mean(), nber.index)}
    for name, fit in fits.items():
        findings.sentences.append(f"{name}. {fit}")
        probabilities |= {f"{name}, filtered": fit.filtered, f"{name}, smoothed": fit.smoothed}
    errors = pd.DataFrame(probabilities).loc[nber.index].sub(nber, axis=0) ** 2
    scores = pd.DataFrame({"all months": errors.mean(), "turning points": errors[nber.diff().abs() == 1].mean()})
    findings.tables["scores"] = f"Quadratic probability scores, {nber.index[0]} to {nber.index[-1]}", scores

    axes = findings.add_figure("probabilities", "The probability of recession", 4.5).subplots(2, sharex=True)
    for panel, (name, fit) in zip(axes, fits.items(), strict=True):
        panel.fill_between(nber.index.to_timestamp(), nber, step="mid", color="0.85", label="NBER recession")
        panel.plot(growth.index.to_timestamp(), fit.filtered, linewidth=0.9, label="filtered")
        panel.plot(growth.index.to_timestamp(), fit.smoothed, linewidth=0.9, linestyle="--", label="smoothed")
        panel.set(title=name, ylabel="probability of recession", xmargin=0)
    axes[-1].legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, frameon=False)
    return findings


if __name__ == "__main__":
    command_line(analyse, "recessions")
