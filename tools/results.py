"""Regenerates results/: ``python -m tools.results [NAME...]``, for experiments and applications; by default all.

Stored runs are resumed; delete them to start afresh. The scorecard is read from the pages, so one page can be made
without the other runs.
"""

import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer

import mcstudy
from mcstudy.cli import run_command
from mcstudy.errors import InputError, unknown
from mcstudy.store.cube import open_cube
from mcstudy.study.loading import registered
from tools.scorecard import PAPERS, Page, read_page, scorecard

RESULTS = Path("results")
FIGURES = {
    "local-level": ["published"],
    "gh-power": ["power"],
    "score-driven": ["C1"],
    "score-driven-inferred": ["C1"],
    "term-structure": ["1", "4"],
    "markov-switching": ["gains"],
}
APPLICATIONS = {
    "gdp-gdi": ["normality.application", "{}/us-gdp-gdi-2015.csv", "--recessions", "{}/us-recessions.csv"],
    "gdp-common-component": ["nonstationary_factors.application", "{}/fred-qd-2025-01.csv"],
    "present-value": ["score_driven.application", "{}/shiller-annual.xlsx"],
    "inflation-volatilities": ["score_driven.inflation", "{}/fred-qd-2025-01.csv", "--column", "GDPCTPI"],
    "yield-curve": ["term_structure.application", "{}/fama-bliss-yields.txt"],
    "recessions": ["markov_switching.application", "{}/fred-md-2019-10.csv", "{}/us-recessions.csv"],
}
"""Each one's module and arguments, in which {} is the folder of data. It writes a README.md under --out."""


def write_page(name: str) -> None:
    """Write an experiment's page from its stored run."""
    experiment, folder = mcstudy.load(name), RESULTS / "runs" / name
    with open_cube(folder) as cube:
        replications, unfinished = cube.dataset.sizes["replication"], cube.missing > 0
    blocks = [f"# {name}", experiment.description]
    made = f"Made by `mcstudy run {name} --replications {replications} --seed {experiment.seed}`."
    blocks.append(made + f" The full study has {experiment.replications}." * (replications < experiment.replications))
    if unfinished:
        blocks.append("**The run is unfinished.** Entries that it has not reached are blank.")
    for table in experiment.tables:
        published = table.published is not None
        blocks.append(f"## `mcstudy table {folder} --table {table.id}{' --published' * published}`")
        blocks.append(mcstudy.table(folder, table.id, published=published).render("markdown").rstrip())
    for plot in FIGURES.get(name, ()):
        path = Path("figures", f"{name}-{plot}.png")
        mcstudy.plot(folder, plot).savefig(RESULTS / path, dpi=200)
        blocks += [f"## `mcstudy plot {folder} --plot {plot}`", f"![{plot}]({path})"]
    (RESULTS / f"{name}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def write_application(name: str, data: Path) -> None:
    module, *arguments = APPLICATIONS[name]
    words, out = ["-m", f"mcstudy_experiments.{module}"], RESULTS / "applications" / name
    if subprocess.run([sys.executable, *words, *(word.format(data) for word in arguments), "--out", out]).returncode:
        raise InputError(f"The application {name} failed, as it says above.")
    command = " ".join(["python", *words, *(word.removeprefix("{}/") for word in arguments)])
    with (out / "README.md").open("a", encoding="utf-8") as page:
        page.write(f"\nMade by `{command}`.\n")


def write_index(names: list[str]) -> None:
    pages: dict[str, Page] = {name: read_page(path) for name in names if (path := RESULTS / f"{name}.md").exists()}
    lines = ["# Results", "", *scorecard(pages), "", "## Experiments", ""]
    lines += ["`make results` generates these pages. Each gives its commands, seed and replications.", ""]
    lines += ["| experiment | replications | about |", "|---|--:|---|"]
    for name, page in pages.items():
        lines.append(f"| [{name}]({name}.md) | {page.replications:,} | {mcstudy.load(name).description} |")
    lines += ["", "## Applications", ""]
    for path in sorted(RESULTS.glob("applications/*/README.md")):
        title = path.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        lines.append(f"- [{title}]({path.relative_to(RESULTS).as_posix()})")
    (RESULTS / "README.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


def main(
    names: Annotated[list[str] | None, typer.Argument(help="Experiments or applications. By default all.")] = None,
    data: Annotated[Path | None, typer.Option(envvar="MCSTUDY_TEST_DATA", help="The applications' files.")] = None,
    replications: int | None = None,
    workers: int | None = None,
    stored: Annotated[bool, typer.Option("--stored", help="Use the runs in results/runs as they are.")] = False,
    index: Annotated[bool, typer.Option("--index", help="Only rebuild README.md and its scorecard.")] = False,
) -> None:
    bundled = [name for name, point in registered().items() if point.module.startswith("mcstudy_experiments")]
    paired = [name for paper in PAPERS for pair in paper.experiments for name in pair if name in bundled]
    experiments = list(dict.fromkeys([*paired, *sorted(bundled)]))
    for name in names or ():
        if name not in (*experiments, *APPLICATIONS):
            raise unknown("experiment or application", name, [*experiments, *APPLICATIONS])
    (RESULTS / "figures").mkdir(parents=True, exist_ok=True)
    for name in [] if index else names or [*experiments, *APPLICATIONS]:
        if name in experiments:
            if not stored:
                mcstudy.run(name, RESULTS / "runs" / name, replications=replications, workers=workers).close()
            write_page(name)
        elif data:
            write_application(name, data)
        else:
            print(f"The application {name} is left as it is. Name the folder of its files with --data.")
    write_index(experiments)


if __name__ == "__main__":
    run_command(lambda: typer.run(main))
