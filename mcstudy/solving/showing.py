"""The answers of a search, as a table."""

import math

from mcstudy.errors import option
from mcstudy.report.formats.tidy import Tidy
from mcstudy.report.sheet import MISSING, Field, Panel, Row, Sheet
from mcstudy.report.tables import TableResult
from mcstudy.solving.rounds import Goal, Rounds
from mcstudy.solving.search import Root
from mcstudy.study import values as v
from mcstudy.study.experiment import Experiment, design
from mcstudy.study.measure import name_of


def show(rounds: Rounds, goal: Goal, experiment: Experiment, confidence: float) -> TableResult:
    curves, factor, span = rounds.curves, goal.factor, goal.span
    keys = list(dict.fromkeys(key for curve in curves for key in curve.keys))
    values = {key: v.distinct(curve.keys.get(key) for curve in curves) for key in keys}
    stub = [key for key in keys if len(values[key]) > 1] or ["method"]
    tidy = Tidy([*keys, "target", factor, "lower", "upper", "replications", "note"], [])
    rows, cautions = [], list(rounds.cautions)
    for curve in curves:
        root, spent = rounds.search(curve).root(confidence), sum(point.n for point in curve.points)
        tidy.rows.append([*map(curve.keys.get, keys), goal.target, *root[:3], spent, root.doubt])
        labels = [v.shown(curve.keys.get(key), values[key]) for key in stub]
        rows.append(Row(list(labels), [*map(Field, _numbers(root, span.whole)), Field(f"{spent:,}")]))
        if root.doubt:
            cautions.append(f"At {v.describe(dict(zip(stub, labels, strict=True)))}, {root.doubt}.")
    if any(math.isnan(x) for row in tidy.rows for x in row[-5:-2]):
        cautions.append(f"The range is {span.low:g} to {span.high:g}; {option('vary')} sets it.")
    solved = {v.cell_id(curve.others | {factor: None}) for curve in curves}
    cells = {v.cell_id(others := cell | {factor: None}): others for cell in design(experiment).cells}
    left_out = [v.describe({k: x for k, x in cells[key].items() if k != factor}) for key in cells if key not in solved]
    if left_out:
        more = f"; and {len(left_out) - 5:,} more" * (len(left_out) > 5)
        cautions.append(
            f"Not solved, since the table or the factor does not apply there: {'; '.join(left_out[:5])}{more}."
        )
    notes = [f"The {100 * confidence:g}% interval allows for Monte Carlo error. Seed {experiment.seed}."]
    if span.whole:
        notes.append(
            f"{factor} is the first whole number at which the target has been reached. To search between whole "
            f"numbers, write the range's ends as {span.low:.1f} and {span.high:.1f}."
        )
    same = [f"{key} = {v.shown(values[key][0])}" for key in keys if key not in (*stub, "measure")]
    sheet = Sheet(
        id="solve",
        caption=f"The {factor} at which {name_of(rounds.measure)} is {goal.target:g}",
        design=[", ".join(same)] if same else [],
        stub=list(stub),
        columns=[(factor,), ("lower",), ("upper",), ("replications",)],
        panels=[Panel([], rows)],
        notes=notes,
        cautions=cautions,
    )
    return TableResult([sheet], tidy)


def _numbers(root: Root, whole: bool) -> list[str]:
    """The answer and its interval, with two digits of the interval's width."""
    widths = [abs(a - b) for a, b in ((root.upper, root.lower), (root.upper, root.x), (root.x, root.lower))]
    width = next((width for width in (*widths, abs(root.x) / 100) if width > 0), 1.0)
    digits = 0 if whole else max(0, 1 - math.floor(math.log10(width)))
    return [MISSING if math.isnan(x) else f"{x:.{digits}f}" for x in root[:3]]
