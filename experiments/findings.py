"""What the papers' applications share: a page of sentences, tables and figures, and a command line that saves it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
import typer
from matplotlib.figure import Figure

from mcstudy import InputError
from mcstudy.cli import run_command

_STYLE: Any = {"font.size": 8, "axes.titlesize": 8, "lines.linewidth": 1.1, "legend.frameon": False}


@dataclass
class Findings:
    """An application's results. The keys of `tables` and `figures` name their files."""

    title: str
    sentences: list[str] = field(default_factory=list)
    tables: dict[str, tuple[str, pd.DataFrame]] = field(default_factory=dict)
    """Each with its caption, as has each figure."""
    figures: dict[str, tuple[str, Figure]] = field(default_factory=dict)

    def add_figure(self, name: str, caption: str, height: float) -> Figure:
        figure = Figure((6.5, height), layout="constrained")
        self.figures[name] = caption, figure
        return figure

    def save(self, out: Path) -> None:
        """Write README.md, a CSV file for each table and a PNG file for each figure."""
        out.mkdir(parents=True, exist_ok=True)
        blocks = [f"# {self.title}", *self.sentences]
        for name, (caption, table) in self.tables.items():
            table.to_csv(out / f"{name}.csv", float_format="%.6g")
            cells = [[str(label), *map(_number, row)] for label, row in zip(table.index, table.to_numpy(), strict=True)]
            rows = [["", *map(str, table.columns)], ["---", *["--:"] * table.shape[1]], *cells]
            blocks += [f"**{caption}**", "\n".join(f"| {' | '.join(row)} |" for row in rows)]
        for name, (caption, figure) in self.figures.items():
            figure.savefig(out / f"{name}.png", dpi=160)
            blocks += [f"**{caption}**", f"![{name}]({name}.png)"]
        (out / "README.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")

    def __str__(self) -> str:
        tables = (f"{caption}\n{table.map(_number).to_string()}" for caption, table in self.tables.values())
        return "\n\n".join([self.title, *self.sentences, *tables])


def _number(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.1f}" if abs(value) >= 100 else f"{value:.3g}"


def command_line(analyse: Callable[..., Findings], folder: str) -> None:
    """Run `analyse` with its arguments from the command line, print its findings, and save them under --out."""

    def command(out: Path, **arguments: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            findings = analyse(**arguments)
            print(findings)
            try:
                findings.save(out)
            except OSError as error:
                raise InputError(f"Nothing can be saved in {out}: {error.strerror}. Choose another --out.") from None
        print(f"\nThe tables and figures are in {out}.")

    out = inspect.Parameter("out", inspect.Parameter.KEYWORD_ONLY, default=Path(folder), annotation=Path)
    parameters = [*inspect.signature(analyse).parameters.values(), out]
    command.__signature__, command.__doc__ = inspect.Signature(parameters), analyse.__doc__  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run_command(lambda: typer.run(command))
