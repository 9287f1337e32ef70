"""Regenerates results/: ``python -m tools.results [NAME...]``, for experiments and applications; by default all.

Stored runs are resumed; delete them to start afresh. Each page leaves its counts in results/scores.json, from which the
scorecard is rebuilt, so that one page can be made without the other runs.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
import xarray as xr

import mcstudy
from mcstudy.cli import run_command
from mcstudy.errors import InputError, unknown
from mcstudy.study.loading import registered
from tools.scorecard import PAPERS, scorecard

RESULTS = Path("results")
SCORES = RESULTS / "scores.json"
FIGURES = {
    "local-level": ["published"],
    "gh-power": ["power"],
    "score-driven": ["C1"],
    "score-driven-inferred": ["C1"],
    "term-structure": ["1", "4"],
    "markov-switching": ["gains"],
}
APPLICATIONS = {
    "gdp-common-component": ["nonstationary_factors.application", "{}/fred-qd-2025-01.csv"],
    "present-value": ["score_driven.application", "{}/shiller-annual.xlsx"],
    "inflation-volatilities": ["score_driven.inflation", "{}/fred-qd-2025-01.csv", "--column", "GDPCTPI"],
    "yield-curve": ["term_structure.application", "{}/fama-bliss-yields.txt"],
    "recessions": ["markov_switching.application", "{}/fred-md-2019-10.csv", "{}/us-recessions.csv"],
}
"""Each one's module and arguments, in which {} is the folder of data. It writes a README.md under --out."""


def write_page(name: str) -> dict[str, Any]:
    """Write an experiment's page from its stored run. Returns its replications and each table's verdicts."""
    experiment, folder = mcstudy.load(name), RESULTS / "runs" / name
    if not (folder / "cube.nc").exists():
        raise InputError(f"{folder} holds no finished run. Leave out --stored.")
    with xr.open_dataset(folder / "cube.nc", engine="h5netcdf") as cube:
        replications = cube.sizes["replication"]
    blocks = [f"# {name}", experiment.description]
    made = f"Made by `mcstudy run {name} --replications {replications} --seed {experiment.seed}`."
    blocks.append(made + f" The full study has {experiment.replications}." * (replications < experiment.replications))
    verdicts = {}
    for table in experiment.tables:
        published = table.published is not None
        blocks.append(f"## `mcstudy table {folder} --table {table.id}{' --published' * published}`")
        blocks.append(mcstudy.table(folder, table.id, published=published).render("markdown").rstrip())
        if published:
            counts = mcstudy.compare(folder, table.id).to_pandas()["verdict"].value_counts()
            verdicts[table.id] = dict(sorted(counts.items()))
    for plot in FIGURES.get(name, ()):
        path = Path("figures", f"{name}-{plot}.png")
        mcstudy.plot(folder, plot).savefig(RESULTS / path, dpi=200)
        blocks += [f"## `mcstudy plot {folder} --plot {plot}`", f"![{plot}]({path})"]
    (RESULTS / f"{name}.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    return {"replications": replications, "tables": verdicts}


def write_application(name: str, data: Path) -> None:
    module, *arguments = APPLICATIONS[name]
    words, out = ["-m", f"mcstudy_experiments.{module}"], RESULTS / "applications" / name
    if subprocess.run([sys.executable, *words, *(word.format(data) for word in arguments), "--out", out]).returncode:
        raise InputError(f"The application {name} failed, as it says above.")
    command = " ".join(["python", *words, *(word.removeprefix("{}/") for word in arguments)])
    with (out / "README.md").open("a", encoding="utf-8") as page:
        page.write(f"\nMade by `{command}`.\n")


def write_index(names: list[str], scores: dict[str, Any]) -> None:
    lines = ["# Results", "", *scorecard(scores), "", "## Experiments", ""]
    lines += ["`make results` generates these pages. Each gives its commands, seed and replications.", ""]
    lines += ["| experiment | replications | about |", "|---|--:|---|"]
    for name in names:
        if (RESULTS / f"{name}.md").exists():
            count = f"{scores[name]['replications']:,}" if name in scores else ""
            lines.append(f"| [{name}]({name}.md) | {count} | {mcstudy.load(name).description} |")
    lines += ["", "## Applications", ""]
    for page in sorted(RESULTS.glob("applications/*/README.md")):
        title = page.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        lines.append(f"- [{title}]({page.relative_to(RESULTS).as_posix()})")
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
    scores = json.loads(SCORES.read_text()) if SCORES.exists() else {}
    for name in [] if index else names or [*experiments, *APPLICATIONS]:
        if name in experiments:
            if not stored:
                mcstudy.run(name, RESULTS / "runs" / name, replications=replications, workers=workers).close()
            scores[name] = write_page(name)
            SCORES.write_text(json.dumps(dict(sorted(scores.items())), indent=1) + "\n")
        elif data:
            write_application(name, data)
        else:
            print(f"The application {name} is left as it is. Name the folder of its files with --data.")
    write_index(experiments, scores)


if __name__ == "__main__":
    run_command(lambda: typer.run(main))
