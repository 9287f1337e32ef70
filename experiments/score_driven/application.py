"""The present-value model of US stocks, in real terms and in excess of the riskless rate (Appendices G to I).

    python -m mcstudy_experiments.score_driven.application shiller-annual.xlsx --out present-value

The paper's section 5 is not in the supplement. Figure I.2 implies that its excess-return model is the same model of
dividend growth less the riskless rate, and so it is here.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from mcstudy_experiments.findings import Findings, command_line

from mcstudy import InputError
from mcstudy.models import score_driven

HORIZONS = np.arange(1, 16)
EPISODES = {"Great Depression": (1928, 1932, 1934), "2001": (2000, 2001, 2002), "Great Recession": (2006, 2008, 2010)}
"""The year before each recession, its worst year, and the year after it. The supplement does not list them."""
_COLUMNS = ["P", "D", "R", "CPI"]


def read_workbook(path: Path) -> pd.DataFrame:
    """By year, in logs: real and excess dividend growth, and the ratio of the next January's price to the dividend."""
    try:
        sheet = pd.read_excel(path, "Data", header=None, index_col=0, engine="calamine")
    except Exception as error:  # Each format's reader has errors of its own.
        raise InputError(f"{path} cannot be read as Shiller's annual workbook, with a sheet Data: {error}") from None
    heads = [row for row in sheet.to_numpy().tolist() if set(_COLUMNS) <= set(row)]
    years = pd.to_numeric(sheet.index.to_series(), errors="coerce").to_numpy()
    if not heads or not (np.diff(years[np.isfinite(years)]) == 1).all():
        raise InputError(f"{path} needs consecutive years down its first column, and columns {', '.join(_COLUMNS)}.")
    table = sheet.iloc[np.isfinite(years), [heads[0].index(name) for name in _COLUMNS]]
    table = table.set_axis(years[np.isfinite(years)].astype(int)).apply(pd.to_numeric, errors="coerce")
    price, dividend, rate, prices = (column for _, column in table.items())
    growth = np.log(dividend).diff()
    columns = {
        "real": growth - np.log(prices).diff().shift(-1),
        "excess": growth - np.log1p(rate / 100),
        "ratio": np.log(price.shift(-1) / dividend),
    }
    return pd.DataFrame(columns)


def estimate(data: pd.DataFrame, shared: bool) -> score_driven.Fit:
    """First like parameters share a loading, and each persistence is 0.85. From there, all go free unless `shared`."""
    model = score_driven.present_value()
    loadings = ["return", "growth", *["volatilities"] * 3, *["correlations"] * 2]
    fit = score_driven.fit(
        data, replace(model, loadings=loadings), hold=["persistence"], starts=2, standard_errors=shared
    )
    return fit if shared else score_driven.fit(data, model, fit.parameters, starts=1, max_iterations=600)


def estimates(fit: score_driven.Fit) -> pd.DataFrame:
    f = fit.filtered.moving
    means = {
        **{f"mean {name}_sd": np.exp(f[:, 2 + k]).mean() for k, name in enumerate(("dividend", "growth", "return"))},
        "mean correlation dividend_return": np.tanh(f[:, 5]).mean(),
        "mean correlation growth_return": (np.tanh(f[:, 6]) / np.cosh(f[:, 5])).mean(),
        "log-likelihood": fit.log_likelihood,
    }
    rows = [name for name in fit.estimates if not name.startswith("start")]
    table = pd.DataFrame({"estimate": fit.estimates | means, "standard error": fit.standard_errors})
    return table.loc[[*rows, *means]]


def draw_term_structures(findings: Findings, fit: score_driven.Fit, years: pd.Index) -> None:
    found = score_driven.term_structure(fit, HORIZONS)
    curves = {
        name: pd.DataFrame(100 * values, years, HORIZONS)
        for name, values in {"expected return": found.returns, "expected dividend growth": found.growth}.items()
    }
    episodes = {name: chosen for name, chosen in EPISODES.items() if set(chosen) <= set(years)}
    if episodes:
        caption = "Figure H.1. Term structures around recessions: real, percent a year, by the horizon in years"
        figure = findings.add_figure("figure-H1", caption, 2 * len(episodes))
        rows = figure.subplots(len(episodes), 2, sharex=True, squeeze=False)
        for row, (episode, chosen) in zip(rows, episodes.items(), strict=True):
            for panel, (name, curve) in zip(row, curves.items(), strict=True):
                for year, dashes in zip(chosen, ("--", "-", ":"), strict=True):
                    panel.plot(curve.loc[year], dashes, label=str(year))
                panel.set_title(f"{episode}: {name}")
                panel.legend()
    caption = "Figure I.1. Term structures over time: real, percent a year, averaged over each horizon"
    panels = findings.add_figure("figure-I1", caption, 4.5).subplots(2, sharex=True)
    for panel, (name, curve) in zip(panels, curves.items(), strict=True):
        panel.plot(curve[[1, 5, 15]], label=["1 year", "5 years", "15 years"])
        panel.set_title(name.capitalize())
    panels[0].legend(ncols=3)


def draw_steady_states(findings: Findings, means: dict[str, pd.DataFrame], ratio: pd.Series) -> None:
    caption = "Figure I.2. The riskless rate that the two models' gap implies, and their steady states"
    rates, ratios = findings.add_figure("figure-I2", caption, 3).subplots(1, 2)
    rates.plot(100 * (means["real"] - means["excess"]), label=["from returns", "from dividend growth"])
    ratios.plot(ratio, color="0.7", label="observed")
    for name, mean in means.items():
        ratios.plot(-np.log(np.expm1(mean["return"] - mean["growth"])), label=f"steady state, {name} model")
    for panel, title in ((rates, "Long-run real riskless rate, percent"), (ratios, "Log price-dividend ratio")):
        panel.set_title(title)
        panel.legend()


def analyse(workbook: Path, shared: bool = False) -> Findings:
    """Fit the present-value model to Robert Shiller's annual workbook, and draw Figures H.1, I.1 and I.2.

    With --shared, like parameters share a loading and each persistence is 0.85, which is quicker and steadier.
    """
    data, findings = read_workbook(workbook), Findings("The present-value model of US stocks")
    samples = {name: data[[name, "ratio"]].dropna() for name in ("real", "excess")}
    samples = {name: data.loc[kept.index.min() : kept.index.max(), kept.columns] for name, kept in samples.items()}
    fits = {name: estimate(sample, shared) for name, sample in samples.items()}
    for name, fit in fits.items():
        findings.sentences.append(
            f"The {name} model, {samples[name].index[0]} to {samples[name].index[-1]}, has a log-likelihood of "
            f"{fit.log_likelihood:.1f}, against {fit.constant_log_likelihood:.1f} with constant parameters. "
            f"{fit.status.message}"
        )
        if np.exp(fit.filtered.moving[:, 2:5]).mean(axis=0).min() < 1e-4:
            findings.sentences[-1] += " One of its three shocks has vanished, so that shock's estimates mean nothing."
    findings.sentences.append(
        "The likelihood has several maxima, and these are not known to be the highest. The supplement gives neither "
        "the paper's sample nor its first values, so the published column is for orientation only. A blank standard "
        "error belongs to a mean, to an estimate on its bound, or to a maximum with no usable curvature."
    )
    published = pd.read_csv(Path(__file__).with_name("published-excess-returns.csv"), index_col=0)
    beside = estimates(fits["excess"]).join(published.set_axis(["published", "published error"], axis=1))
    findings.tables["table-I1"] = "Table I.1. The excess-return model", beside
    findings.tables["real-model"] = "The model of real returns", estimates(fits["real"])
    draw_term_structures(findings, fits["real"], samples["real"].index)
    means = {
        name: pd.DataFrame(fit.filtered.moving[:, :2], samples[name].index, ["return", "growth"])
        for name, fit in fits.items()
    }
    draw_steady_states(findings, means, data["ratio"])
    return findings


if __name__ == "__main__":
    command_line(analyse, "present-value")
