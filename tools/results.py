"""Regenerates results/: ``python -m tools.results [NAME...]``. Stored runs are resumed; delete them to start afresh."""

import sys
from pathlib import Path

import mcstudy
from mcstudy.cli import run_command
from mcstudy.study.loading import registered

RESULTS = Path("results")
FIGURES = {
    "local-level": ["published"],
    "gh-power": ["power"],
    "score-driven": ["C1"],
    "term-structure": ["1", "4"],
    "markov-switching": ["gains"],
}
ORDER = ["common-trend-white", "common-trend", "static-factor", "local-level", "multivariate-local-level", "gh-power"]


def write_page(name: str) -> None:
    experiment, folder = mcstudy.load(name), RESULTS / "runs" / name
    mcstudy.run(name, folder).close()
    blocks = [f"# {name}", experiment.description]
    blocks.append(f"Made by `mcstudy run {name} --replications {experiment.replications} --seed {experiment.seed}`.")
    for table in experiment.tables:
        published = table.published is not None
        blocks.append(f"## `mcstudy table {folder} --table {table.id}{' --published' * published}`")
        blocks.append(mcstudy.table(folder, table.id, published=published).render("markdown").rstrip())
    for plot in FIGURES.get(name, ()):
        path = Path("figures", f"{name}-{plot}.png")
        mcstudy.plot(folder, plot).savefig(RESULTS / path, dpi=110)
        blocks += [f"## `mcstudy plot {folder} --plot {plot}`", f"![{plot}]({path})"]
    (RESULTS / f"{name}.md").write_text("\n\n".join(blocks) + "\n")


def write_index(names: list[str]) -> None:
    lines = [
        "# Results",
        "",
        "`make results` generates these pages. Each gives its commands, seed and replications.",
        "",
    ]
    lines += ["| experiment | tables | about |", "|---|---|---|"]
    for name in names:
        experiment = mcstudy.load(name)
        tables = ", ".join(table.id for table in experiment.tables)
        lines.append(f"| [{name}]({name}.md) | {tables} | {experiment.description} |")
    for name, plots in FIGURES.items():
        lines += ["", f"![{name}](figures/{name}-{plots[0]}.png)"]
    (RESULTS / "README.md").write_text("\n".join(lines) + "\n")


def main() -> None:
    bundled = [name for name, point in registered().items() if point.module.startswith("mcstudy_experiments")]
    names = list(dict.fromkeys([*ORDER, *sorted(bundled)]))
    (RESULTS / "figures").mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or names:
        write_page(name)
    write_index([name for name in names if (RESULTS / f"{name}.md").exists()])


if __name__ == "__main__":
    run_command(main)
