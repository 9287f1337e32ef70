"""Finding, in a cube, the results that a measure needs."""

import functools
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from mcstudy.errors import InputError, option, unknown
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.summary.estimate import Array

Position = dict[str, int]
"""An index along each of a result's own axes."""
Truth = float | Sequence[float] | str | None
UNNAMED_AXIS = re.compile(r".+_axis\d+")
_CELLS_SAMPLED = 20


class Reader:
    """One cell's results, an entry of their axes at a time. It keeps only the last few that it read."""

    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self._read = functools.lru_cache(8)(cube.read)
        self.axes = functools.cache(cube.axes)
        self.labels = functools.cache(cube.labels)
        self.default_truth = functools.cache(self._default_truth)
        self.decisions: dict[Any, Any] = {}
        """What has been settled once for the whole cube."""
        self.notes: dict[str, None] = {}
        """Sentences on how the results were read, to stand under the table."""
        self.cautions: dict[str, None] = {}
        """Those that cast doubt on the numbers."""

    def whole(self, result: str, cell: int, method: str) -> Array:
        return self._read(result, cell, method)

    def series(self, result: str, cell: int, method: str, position: Position) -> Array:
        """A result over the replications, at a position along its own axes or along those of its estimate."""
        axes = self.axes(result)
        if not set(axes) <= set(position):
            position = self._aligned(result, position)
        index: tuple[Any, ...] = (slice(None), *(position[axis] for axis in axes))
        return self.whole(result, cell, method)[index]

    def _aligned(self, result: str, position: Position) -> Position:
        """The position in a result whose axes have other names: by label, or in order where one has no labels."""
        own = [axis for axis in self.axes(result) if axis not in position]
        others = [axis for axis in position if axis not in self.axes(result)]
        found = dict(position)
        for axis, other in zip(own, others, strict=True) if len(own) == len(others) else ():
            labels, theirs = self.labels(axis), self.labels(other)
            if not (UNNAMED_AXIS.fullmatch(axis) or UNNAMED_AXIS.fullmatch(other)):
                continue
            numbered = list(range(len(labels))) in (labels, theirs)
            if numbered and len(labels) == len(theirs):
                found[axis] = position[other]
            elif not numbered and set(theirs) <= set(labels):
                found[axis] = labels.index(theirs[position[other]])
        if not set(own) <= set(found):
            shapes = [" by ".join(str(len(self.labels(x))) for x in axes) or "1" for axes in (own, others)]
            raise InputError(
                f"The result {result!r} has {shapes[0]} entries and the result being summarized {shapes[1]}, which "
                "cannot be paired. Give both the same shape and labels, or the same axes in `dims`."
            )
        return found

    def positions(self, result: str, where: Mapping[str, Any]) -> Iterator[tuple[Position, dict[str, Any]]]:
        """The entries of a result that `where` admits, each with its labels."""
        axes = self.axes(result)
        kept = [[k for k, x in enumerate(self.labels(axis)) if v.matches({axis: x}, where)] for axis in axes]
        for indices in itertools.product(*kept):
            position = dict(zip(axes, indices, strict=True))
            yield position, {axis: self.labels(axis)[k] for axis, k in position.items()}

    def is_padding(self, result: str, cell: int, method: str, position: Position) -> bool:
        """Whether an entry is one that this cell's arrays do not have, as opposed to one that failed."""
        if not position or not np.isnan(self.series(result, cell, method, position)).all():
            return False
        return not np.isnan(self.whole(result, cell, method)).all()

    def truth(self, given: Truth, of: str, cell: int, method: str, position: Position) -> Array:
        name = self.default_truth(of) if given is None else given
        if name is None and "truth" in self.cube.results:
            raise InputError(
                f"The true value of {of!r} is not known: the DGP's truth is that of 'estimate'. Name a factor or a "
                f"number, as in {option('truth', 1)}; {option('truth', 'truth')} says that it is the same. "
                "Or have the DGP return "
                f"mcstudy.Sample(data, {{'estimate': ..., {of!r}: ...}})."
            )
        if name is None:
            raise InputError(
                f"The true value of {of!r} is not known. Have the DGP return mcstudy.Sample(data, truth), or "
                f"name a factor or a number, as in {option('truth', 'rho')}."
            )
        if given is None and name == "truth" and of != "estimate":
            self.notes[f"The DGP's truth is taken as that of {of}."] = None
        return self.quantity("truth", name, cell, method, position)

    def quantity(self, what: str, given: Any, cell: int, method: str, position: Position) -> Array:
        """A setting in each replication: it is a number, one for each entry, or the name of a factor or result."""
        value = given
        if isinstance(given, str):
            if given in self.cube.results:
                return self.series(given, cell, method, position)
            if given not in self.cube.request.factors:
                raise unknown("factor or result", given, [*self.cube.request.factors, *self.cube.results])
            value = self.cube.cells[cell][given]
        elif np.ndim(given):
            shape = tuple(len(self.labels(axis)) for axis in position)
            if np.shape(given) != shape:
                raise InputError(
                    f"The {what} has the shape {np.shape(given)}, and the result {shape}. Make them agree."
                )
            value = np.asarray(given)[tuple(position.values())]
        if value is not None and not v.is_number(value):
            raise InputError(f"The {what} {given!r} is {value!r}, not a number. Name a numeric factor.")
        return np.full(len(self.whole("run_status", cell, method)), np.nan if value is None else value, float)

    def _default_truth(self, of: str) -> str | None:
        """The result that holds the truth of `of`. A lone truth is the estimate's, and of what moves with that."""
        cube = self.cube
        if f"true_{of}" in cube.results:
            return f"true_{of}"
        if "truth" not in cube.results:
            return None
        both = [method for method in cube.methods if cube.returns(method, of) and cube.returns(method, "estimate")]
        if of == "estimate" or not both:
            return "truth"
        cells = list(cube.cells)[:: max(1, len(cube.cells) // _CELLS_SAMPLED)]
        votes = [_same_estimand(self.whole(of, c, m), self.whole("estimate", c, m)) for c in cells for m in both]
        return "truth" if votes.count(True) > votes.count(False) else None

    def degrees_of_freedom(self, given: Any, of: str, cell: int, method: str, at: Position) -> Array | None:
        """Those that are given, or else the method's own; None stands for the normal law."""
        if own := given is None and self.cube.returns(method, companion(of, "df")):
            given = companion(of, "df")
        if given is None or given == np.inf:
            return None
        df = self.quantity("df", given, cell, method, at)
        if isinstance(given, str) and given in self.cube.results and not self.cube.returns(method, given):
            raise InputError(f"Method {method!r} does not return {given!r}, the degrees of freedom. Return it too.")
        source = f"the degrees of freedom in {given}" if isinstance(given, str) else f"{given:g} degrees of freedom"
        users = [name for name in self.cube.methods if not own or self.cube.returns(name, given)]
        whose = "Standard errors" if users == self.cube.methods else f"The standard errors of {', '.join(users)}"
        self.notes[f"{whose} are referred to the t law with {source}."] = None
        return df

    def interval(
        self, of: str, confidence: float, df: Any, cell: int, method: str, at: Position
    ) -> tuple[Array, Array]:
        """The method's own interval if it returns one, or else the estimate with a normal or t margin."""
        lower, upper, se = (companion(of, part) for part in ("lower", "upper", "se"))
        if self.cube.returns(method, lower) and self.cube.returns(method, upper):
            if confidence != 0.95 or df is not None:
                self.cautions[f"Method {method} returns its own interval, which confidence and df do not change."] = (
                    None
                )
            return self.series(lower, cell, method, at), self.series(upper, cell, method, at)
        factor: Any = NormalDist().inv_cdf((1 + confidence) / 2)
        if (freedom := self.degrees_of_freedom(df, of, cell, method, at)) is not None:
            from scipy import special

            distinct, index = np.unique(freedom, return_inverse=True)
            factor = special.stdtrit(distinct, (1 + confidence) / 2)[index]
        centre, margin = self.series(of, cell, method, at), factor * self.series(se, cell, method, at)
        with np.errstate(invalid="ignore"):
            return centre - margin, centre + margin


def _same_estimand(values: Array, estimates: Array) -> bool | None:
    """Whether a result lies near the estimate and moves with it, as a corrected estimate does and a scale does not."""
    if values.shape != estimates.shape:
        return False
    x, y = (array.reshape(len(array), -1)[:, 0] for array in (values, estimates))
    kept = np.isfinite(x) & np.isfinite(y)
    x, y = x[kept], y[kept]
    if len(x) < 3 or not (x.std() and y.std()):
        return None
    return bool(np.corrcoef(x, y)[0, 1] > 0.4 and abs(x.mean() - y.mean()) < 2 * (x.std() + y.std()))


def companion(of: str, part: str) -> str:
    """The name of an estimate's ``se``, ``df``, ``lower`` or ``upper``."""
    return part if of == "estimate" else f"{of}_{part}"


def has_interval(cube: Cube, of: str, method: str) -> bool:
    lower, upper, se = (cube.returns(method, companion(of, part)) for part in ("lower", "upper", "se"))
    return (lower and upper) or (se and cube.returns(method, of))


def known_values(cube: Cube) -> dict[str, list[Any]]:
    """The values of each factor, of ``method`` and of each axis of a result."""
    axes = dict.fromkeys(axis for result in cube.results for axis in cube.axes(result))
    return {**cube.request.factors, "method": cube.request.methods, **{axis: cube.labels(axis) for axis in axes}}


def has_truth(cube: Cube, of: str) -> bool:
    return Reader(cube).default_truth(of) is not None


def other_setup(cube: Cube, cell: int, null: int) -> str | None:
    """A caution if a cell and its null cell drew different random setups."""
    deciding = json.loads(cube.dataset.attrs.get("setup_factors") or "[]")
    differing = [name for name in deciding if cube.cells[cell].get(name) != cube.cells[null].get(name)]
    if not differing:
        return None
    return (
        f"Critical values come from a null cell with another random setup, which is drawn anew for each "
        f"{' and '.join(differing)}, so they need not give the right size. If the setup does not ask for "
        "those factors, share_setup=True in the experiment gives the cells the same one."
    )


def null_cell(cube: Cube, cell: int, null: Mapping[str, Any]) -> int:
    """The cell that differs from this one only as `null` says, and in factors that do not apply there."""
    for name in null:
        if name not in cube.request.factors:
            raise unknown("factor", name, cube.request.factors)
    null = {name: v.snap(v.as_list(value)[0], cube.request.factors[name]) for name, value in null.items()}
    wanted = {**cube.cells[cell], **null}
    if (index := cube.index_of(wanted)) is not None:
        return index
    for index, other in cube.cells.items():
        applying = {name: value for name, value in other.items() if value is not None or name in null}
        if v.matches(applying, {name: [value] for name, value in wanted.items()}):
            return index
    raise InputError(
        f"The null cell {v.describe(wanted)} is not in this run. Add it to the grid, or name another null."
    )
