"""The main job: ``python -m mcstudy_experiments.normality`` prints Tables 1 to 5 beside the published ones."""

from pathlib import Path

import typer

import mcstudy
from mcstudy.cli import run_command

TABLES = {
    "static-factor": ["3"],
    "local-level": ["4"],
    "multivariate-local-level": ["5"],
    "common-trend": ["1", "2"],
    "common-trend-white": ["1", "2"],
}
"""Those that reproduce as stated come first. Tables 1 and 2 follow as stated, and then under a conjectured design."""


def main(
    out: Path = Path("results/runs"),
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    on_change: str = "stop",
) -> None:
    """Run or resume the five experiments, each in its own folder under --out. Options are those of `mcstudy run`."""
    for name, tables in TABLES.items():
        cube = mcstudy.run(name, out / name, replications=replications, seed=seed, workers=workers, on_change=on_change)
        for table in tables:
            print(mcstudy.table(cube, table, published=True, errors=False), end="\n\n", flush=True)
        cube.close()
        del cube  # It is not to be held during the next run.


if __name__ == "__main__":
    run_command(lambda: typer.run(main))
