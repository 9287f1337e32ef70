"""The volatilities of US inflation's trend and noise, from a local level model driven by its score.

    python -m mcstudy_experiments.score_driven.inflation GDPCTPI.csv

The file holds a monthly or quarterly price index, such as FRED's GDPCTPI.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from mcstudy_experiments.findings import Findings, command_line

from mcstudy import InputError
from mcstudy.data import read_series
from mcstudy.models import score_driven


def analyse(path: Path, column: str | None = None) -> Findings:
    """Fit a local level with moving volatilities to the quarterly inflation of a price index."""
    growth = read_series(path, columns=column, frequency="quarterly", repeated="mean", transform="dlog100")
    if growth.shape[1] > 1:
        raise InputError("The file holds several series. Name the price index with --column.")
    inflation = 4 * growth
    fit = score_driven.fit(inflation, score_driven.local_level())
    findings = Findings("The volatilities of inflation's trend and noise")
    findings.sentences.append(
        f"From {inflation.index[0]} to {inflation.index[-1]} the log-likelihood is {fit.log_likelihood:.1f}, against "
        f"{fit.constant_log_likelihood:.1f} with constant volatilities. {fit.status.message}"
    )
    table = pd.DataFrame({"estimate": fit.estimates, "standard error": fit.standard_errors})
    findings.tables["estimates"] = "The score-driven local level model", table

    dates = inflation.index.to_timestamp()
    level, spread = findings.add_figure("inflation", "The trend and the volatilities", 4.5).subplots(2, sharex=True)
    level.plot(dates, inflation, color="0.7", label="inflation")
    level.plot(dates, fit.filtered.state[:, 0], label="trend")
    level.set_ylabel("percent a year")
    spread.plot(dates, np.exp(fit.filtered.moving), label=["noise", "trend shock"])
    spread.set_ylabel("standard deviation")
    level.legend()
    spread.legend()
    return findings


if __name__ == "__main__":
    command_line(analyse, "inflation-volatilities")
