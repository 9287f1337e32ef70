"""True output from GDP and GDI: section 7 and Appendix F of Almuzara, Amengual and Sentana (2018).

    python -m mcstudy_experiments.normality.application GDPC1.csv A261RX1Q020SBEA.csv --recessions USREC.csv

The files hold quarterly real GDP, then real GDI, from 1952 to mid-2015 at least; those named are FRED's.
It prints Tables 6, 7 and F1 beside the published values, and the posterior under asymmetric t shocks.
Figures 2 to 7, F1 and F2 are saved in --out, and the tables too; README.md there shows them all.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import mcstudy
from mcstudy.data import read_series
from mcstudy.diagnostics import summarize_draws
from mcstudy.models import common_trend

SAMPLES = {"6": ("1984Q3", "2007Q2"), "7": ("1984Q3", "2015Q2"), "F1": ("1952Q1", "2015Q2")}
INFLUENCE_FIGURES = {"6": "3", "7": "5", "F1": "F1"}


def table(name: str, found: mcstudy.Diagnosis) -> str:
    published = pd.read_csv(Path(__file__).with_name("published-application.csv"), comment="#", dtype={"table": str})
    published = published[published["table"] == name]
    ours = np.vstack([found.estimates, found.tests.loc[["H_Sf", "H_Sv", "Red"]]])
    both = pd.DataFrame(np.c_[ours, published[["value", "aside"]]], published["row"].to_numpy())
    lines = [f"Table {name}: {' to '.join(SAMPLES[name])}. Log-likelihood {found.log_likelihood:.3f}.", *found.warnings]
    for panel, headings in ((both[:8], ["estimate", "se"]), (both[8:], ["statistic", "p-value"])):
        panel.columns = pd.MultiIndex.from_product([["here", "published"], headings])
        lines.append(panel.to_string(float_format="{:.3f}".format, col_space=10))
    return "\n".join(lines) + "\n"


def panels(*titles: str) -> tuple[Figure, list]:
    figure, axes = plt.subplots(len(titles), squeeze=False, figsize=(8, 1.5 + 2 * len(titles)), layout="constrained")
    for one, title in zip(axes[:, 0], titles, strict=True):
        one.set_title(title, loc="left")
    return figure, list(axes[:, 0])


def data_figure(y: pd.DataFrame) -> Figure:
    figure, (levels, growth, gap) = panels("100 times the log", "Growth (%)", "Statistical discrepancy (%)")
    for name, dashes in zip(y, ("-", "--"), strict=True):
        levels.plot(y[name], dashes, label=name)
        growth.plot(y[name].diff(), dashes)
    gap.plot(y["GDP"] - y["GDI"], color="black")
    levels.legend()
    return figure


def trend_figure(y: pd.DataFrame, found: mcstudy.Diagnosis) -> Figure:
    figure, (axes,) = panels("Output around the Great Recession, 100 times the log")
    shown = y.assign(smoothed=found.model.smooth(y).states[:, 0]).loc["2005":"2011"]
    for name, dashes in zip(shown, (":", "--", "-"), strict=True):
        axes.plot(shown[name], dashes, label=name)
    axes.legend()
    return figure


def shape_figure(posteriors: dict[str, xr.Dataset]) -> Figure:
    """Posterior densities, with the central 95% shaded."""
    size = (5 * len(posteriors), 8)
    figure, axes = plt.subplots(4, len(posteriors), sharex="row", squeeze=False, figsize=size, layout="constrained")
    for column, (name, posterior) in zip(axes.T, posteriors.items(), strict=True):
        shapes = [posterior["eta"], *posterior["beta"].transpose("shock", ...)]
        for one, draws, label in zip(column, shapes, (r"\eta", r"\beta_x", r"\beta_E", r"\beta_I"), strict=True):
            x = draws.values.ravel()
            first, low, high, last = np.quantile(x, [0.001, 0.025, 0.975, 0.999])
            grid = np.linspace(first, last, 200)
            density = stats.gaussian_kde(x)(grid)
            one.plot(grid, density)
            one.fill_between(grid, density, where=(low <= grid) & (grid <= high), alpha=0.25)
            one.axvline(0, color="0.4", linewidth=0.8)
            one.set_title(f"${label}$, {' to '.join(SAMPLES[name])}", loc="left")
    return figure


def growth_figure(posteriors: dict[str, xr.Dataset]) -> Figure:
    figure, (medians, bands) = panels("Posterior median of true growth (%)", "95% band, less the median")
    for (name, posterior), style in zip(posteriors.items(), ("C0-", "C1--"), strict=True):
        low, median, high = posterior["trend"].diff("time").quantile([0.025, 0.5, 0.975], ["chain", "draw"])
        medians.plot(median["time"], median, style, label=name)
        bands.plot(median["time"], np.c_[low - median, high - median], style)
    medians.legend()
    return figure


def shade(figure: Figure, recession: pd.Series) -> None:
    for axes in figure.axes:
        axes.set_xlim(axes.get_xlim())
        months = recession.index.to_timestamp()
        axes.fill_between(
            months, 0, 1, where=recession > 0, color="0.88", transform=axes.get_xaxis_transform(), zorder=0
        )


def main(files: list[str], columns: str | None, recessions: str | None, out: Path, draws: int, thin: int) -> None:
    data = read_series(files, columns=columns, start="1952Q1", end="2015Q2", transform="log100")
    if data.shape != (254, 2) or data.isna().any(axis=None):
        raise mcstudy.InputError(
            "Give two series, GDP then GDI, for every quarter from 1952Q1 to 2015Q2. See --columns."
        )
    recession = read_series(recessions).iloc[:, 0] if recessions else None
    data.columns, rng = ["GDP", "GDI"], np.random.default_rng(2018)
    samples = {name: data[first:last] for name, (first, last) in SAMPLES.items()}
    found = {name: mcstudy.diagnose(y, "common-trend") for name, y in samples.items()}
    posteriors = {}
    out.mkdir(parents=True, exist_ok=True)
    page = ["# True output from GDP and GDI"]
    for name, y in samples.items():
        first = table(name, found[name])
        posteriors[name] = common_trend.sample_posterior(rng, y, draws, thin=thin)
        summary = summarize_draws(posteriors[name].drop_vars("trend")).round({"ess": 0}).round(3).to_string()
        text = f"{first}\nPosterior under asymmetric t shocks\n{summary}\n"
        print(text, flush=True)
        (out / f"table-{name}.txt").write_text(text, encoding="utf-8")
        page.append(f"```text\n{text}```")
    gaussian = common_trend.sample_posterior(rng, samples["7"], draws, thin=thin, shocks="normal")
    over_time = {
        "2": data_figure(samples["7"].to_timestamp()),
        "4": trend_figure(samples["7"].to_timestamp(), found["7"]),
        "7": growth_figure({"asymmetric t": posteriors["7"], "Gaussian": gaussian}),
        **{number: found[name].plot() for name, number in INFLUENCE_FIGURES.items()},
    }
    if recession is not None:
        for figure in over_time.values():
            shade(figure, recession)
    shapes = {
        "6": shape_figure({name: posteriors[name] for name in "67"}),
        "F2": shape_figure({"F1": posteriors["F1"]}),
    }
    for number, figure in sorted((over_time | shapes).items()):
        figure.savefig(out / f"figure-{number}.png", dpi=130)
        page += [f"**Figure {number}**", f"![Figure {number}](figure-{number}.png)"]
    (out / "README.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--columns", help="GDP's and GDI's columns, as A,B")
    parser.add_argument("--recessions", help="a file with an indicator of the periods to shade")
    parser.add_argument("--out", type=Path, default=Path("gdp-gdi"))
    parser.add_argument("--draws", type=int, default=5000, help="for each of four chains")
    parser.add_argument("--thin", type=int, default=20)
    try:
        main(**vars(parser.parse_args()))
    except mcstudy.InputError as error:
        parser.exit(2, f"{error}\n")
