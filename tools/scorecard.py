"""The scorecard that opens results/README.md: how much of each published table reproduces, and why not more."""

import re
from pathlib import Path
from typing import NamedTuple

import mcstudy


class Page(NamedTuple):
    """What an experiment's page says of itself."""

    replications: int
    finished: bool
    counts: dict[str, tuple[int, int]]
    """For each published table, the cells within three standard errors, and all those computed."""


def read_page(path: Path) -> Page:
    head, *sections = path.read_text(encoding="utf-8").split("\n## ")
    counts = {}
    for section in sections:
        if table := re.match(r"`mcstudy table .* --table (\S+) --published`", section):
            said = re.search(
                r"Of (\d+) published cells, (\d+) agree within 2 standard errors, (\d+) are within 3", section
            )
            if not said:
                raise mcstudy.InputError(f"{path} gives no count of the cells that agree under table {table[1]}.")
            counts[table[1]] = (
                int(said[2]) + int(said[3]),
                int(said[1]) - sum(map(int, re.findall(r"(\d+) are missing", section))),
            )
    return Page(int(re.findall(r"--replications (\d+)", head)[0]), "unfinished" not in head, counts)


class Paper(NamedTuple):
    title: str
    experiments: list[tuple[str, str | None]]
    """Each design as stated, with the one inferred from the printed tables if there is one."""
    causes: dict[str, str]
    """A line for each table, or under "" one for a paper that prints none."""
    reread: tuple[str, ...] = ()
    """Tables whose printed rows are set beside another test than the one that they name."""


_ERRORS = "The tables fit white errors of equal variance, not the errors of the text"
_SAME = "The design as stated reproduces it."
_FACTORS = "A reversed theta, rebuilt components and no detrending for B come nearer. The rest is unexplained."
_APPENDIX = "The same table with the paper's own EM, which comes no nearer."
PAPERS = [
    Paper(
        "Normality tests for latent variables",
        [
            ("common-trend", "common-trend-white"),
            ("static-factor", None),
            ("local-level", None),
            ("multivariate-local-level", None),
        ],
        {
            "1": f"{_ERRORS}. The printed skewness part of Red seems to be weighted wrongly.",
            "2": "As for Table 1.",
            "D1": f"{_ERRORS}. The printed H_I is the test of one idiosyncratic shock.",
            "E1": f"{_ERRORS}.",
            "E2": f"{_ERRORS}.",
            "3": _SAME,
            "D2": "The printed H_I is the test of one idiosyncratic shock.",
            "4": _SAME,
            "D3": _SAME,
            "E3": _SAME,
            "5": "The design as stated reproduces it, but for a misprint.",
            "D4": _SAME,
            "E4": "The skewness rates depend on the HAC bandwidth, which is not stated; none fits all cells.",
        },
        reread=("D1", "D2"),
    ),
    Paper(
        "Non-stationary factor models",
        [("nonstationary-factors", "nonstationary-factors-inferred")],
        {
            "1": "A reversed theta brings the errors within a factor of two. Each printed column is one draw.",
            "2": _FACTORS,
            "3": "As for Table 2.",
            "2-appendix": _APPENDIX,
            "3-appendix": "As for Table 2-appendix.",
        },
    ),
    Paper(
        "Score-driven state space models",
        [("score-driven", "score-driven-inferred")],
        {"C1": "A burn-in and another ramp explain much of DGPs 1 and 2. The scale of DGPs 3 and 4 is unexplained."},
    ),
    Paper("Term structure models", [("term-structure", None)], {"": "The paper has figures and prints no numbers."}),
    Paper(
        "Markov-switching factors", [("markov-switching", None)], {"": "The appendix has derivations and no tables."}
    ),
]


def _cell(pages: dict[str, Page], name: str | None, table: str) -> str:
    if name is None:
        return ""
    if name not in pages or table not in pages[name].counts:
        return "not run"
    (agreeing, cells), count = pages[name].counts[table], pages[name].replications
    fewer = count < mcstudy.load(name).replications
    limits = f" at {count} replications" * fewer + " so far" * (not pages[name].finished)
    return f"[{agreeing} of {cells}]({name}.md){limits}"


def scorecard(pages: dict[str, Page]) -> list[str]:
    """Lines of Markdown, from the experiments' pages by name."""
    lines = [
        "How many cells of each published table agree with ours, to within three standard errors of the difference.",
        "Fewer replications widen the errors, and so let more cells agree. An inferred design was worked out from the",
        "printed tables, so its agreement is no independent evidence.",
        "",
        "| paper | table | as stated | as inferred | cause of the differences |",
        "|---|---|--:|--:|---|",
    ]
    for paper in PAPERS:
        rows = [
            [
                table.id,
                "does not reproduce" if table.id in paper.reread else _cell(pages, stated, table.id),
                _cell(pages, inferred or (stated if table.id in paper.reread else None), table.id),
                paper.causes.get(table.id, ""),
            ]
            for stated, inferred in paper.experiments
            for table in mcstudy.load(stated).tables
            if table.published
        ]
        rows.sort(key=lambda row: row[0])
        for k, row in enumerate(rows or [["none", "", "", paper.causes[""]]]):
            lines.append(f"| {' | '.join([paper.title * (k == 0), *row])} |")
    return lines
