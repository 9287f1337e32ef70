"""An experiment: a grid, a way to draw a sample, and the methods applied to it."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError, unknown
from mcstudy.study import values as v
from mcstudy.study.functions import Bootstrapped, Call
from mcstudy.study.grid import Grid, check_name
from mcstudy.study.plot import Plot
from mcstudy.study.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """A Monte Carlo study. Its functions ask for factors, `rng`, `setup` and `replication` by their arguments' names.

    Args:
        name: Names the default run folder.
        grid: A dict from factors to their values, a list of cells, or a `Grid`.
        dgp: Draws one sample. It may return a `Sample` to keep the truth from the methods.
        methods: Functions of the sample, by name. Each returns a dict of numbers or arrays.
        replications: Replications per cell.
        seed: The root of every random stream.
        description: A sentence for listings and reports.
        check: Called for each cell before any work; it raises ValueError to refuse the cell's values.
        setup: Work shared by a cell's replications. Others receive what it returns as `setup`.
        score: Turns a method's `result` and the `truth` (and the `sample`) into what is stored.
        common_random_numbers: Factors whose values share their random numbers, or True for all.
        share_setup: True gives one random set-up to the cells that differ only in factors for which `setup` does not
            ask. By default each cell draws its own, with a warning if there are such cells; False says that is meant.
        only: For a method that applies only in some cells, a function of factors that is true where it does, or a
            dict of the values at which it does, such as ``{"exact": {"n": [10, 20]}}``.
        dims: The names of the axes of each result that is an array.
        coords: The labels along such axes.
        tables: What `table` and `compare` show; the first is the main one. By default, tables are
            chosen from what the methods return.
        plots: What `plot` and `report` draw.

    Example:
        >>> import mcstudy
        >>> def draw(rng, n):
        ...     return mcstudy.Sample(rng.normal(size=n), truth=0.0)
        >>> experiment = mcstudy.Experiment("mean", {"n": [10, 40]}, draw, {"mean": lambda x: x.mean()}, 2000)
        >>> experiment
        <Experiment 'mean': 2 cells x 2000 replications of mean>
    """

    name: str
    grid: Grid | Mapping[str, Any] | Sequence[Mapping[str, Any]]
    dgp: Callable[..., Any]
    methods: Mapping[str, Callable[..., Any] | Bootstrapped]
    replications: int = 1000
    seed: int = 0
    _: KW_ONLY
    description: str = ""
    check: Callable[..., Any] | None = None
    setup: Callable[..., Any] | None = None
    score: Callable[..., Any] | None = None
    common_random_numbers: bool | Sequence[str] = False
    share_setup: bool | None = None
    only: Mapping[str, Callable[..., bool] | Mapping[str, Any]] = field(default_factory=dict)
    dims: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError("An experiment needs a name, such as name='location'.")
        if not isinstance(self.methods, Mapping) or not self.methods:
            raise InputError("`methods` must be a dict of at least one function, such as {'t': t_test}.")
        if not all(isinstance(name, str) and name for name in self.methods):
            raise InputError("The keys of `methods` name the methods, and must be strings.")
        whole_number("replications", self.replications, 1)
        whole_number("seed", self.seed, 0)
        object.__setattr__(self, "grid", _as_grid(self.grid))
        factors = design(self).names
        for name in shared_factors(self):
            if name not in factors:
                raise unknown("factor", name, factors)
        if self.share_setup is not None and not isinstance(self.share_setup, bool):
            raise InputError(f"`share_setup` must be True or False; it is {self.share_setup!r}.")
        if self.share_setup and not self.setup:
            raise InputError("`share_setup` is set, and there is no `setup`. Give one, or leave it out.")
        self._check_axes(factors)
        self._check_only(factors)
        for what, kind in (("tables", Table), ("plots", Plot)):
            declared = v.as_list(getattr(self, what))
            if not all(isinstance(item, kind) for item in declared):
                raise InputError(f"`{what}` must be a list of mcstudy.{kind.__name__} declarations.")
            if len({item.id for item in declared}) < len(declared):
                raise InputError(f"Two {what} have the same id. Give each its own.")
            object.__setattr__(self, what, tuple(declared))
        _check_near_misses(bind(self), factors)

    def __repr__(self) -> str:
        cells, methods = len(design(self).cells), ", ".join(self.methods)
        return f"<Experiment {self.name!r}: {cells} cells x {self.replications} replications of {methods}>"

    def _check_only(self, factors: list[str]) -> None:
        if not isinstance(self.only, Mapping):
            raise InputError("`only` must be a dict by method, such as {'exact': lambda n: n <= 20}.")
        for method, rule in self.only.items():
            if method not in self.methods:
                raise unknown("method", method, self.methods)
            if not isinstance(rule, Mapping):
                Call(rule, f"`only` for {method!r}", factors)
            elif absent := set(rule) - set(factors):
                raise unknown("factor", min(absent), factors)

    def _check_axes(self, factors: list[str]) -> None:
        for axis in {axis for axes in self.dims.values() for axis in v.as_list(axes)} | set(self.coords):
            check_name(axis, "An axis")
            if axis in factors:
                raise InputError(f"The axis {axis!r} collides with the factor of that name. Rename one.")
        for axis, labels in self.coords.items():
            if len(v.distinct(labels)) < len(labels):
                raise InputError(f"The labels of the axis {axis!r} repeat. List each once.")


class MethodCalls(NamedTuple):
    method: Call
    resample: Call | None


class Calls(NamedTuple):
    """An experiment's functions, each matched to the names on offer."""

    check: Call | None
    setup: Call | None
    dgp: Call
    methods: dict[str, MethodCalls]
    score: Call | None


def bind(experiment: Experiment) -> Calls:
    factors = design(experiment).names
    shared = ["setup", "replication"] if experiment.setup else ["replication"]
    methods = {}
    for name, method in experiment.methods.items():
        resample = None
        if isinstance(method, Bootstrapped):
            extras = ["rng", "result", *shared]
            resample = Call(method.resample, f"The resampling for {name!r}", factors, extras, True)
            method = method.method
        methods[name] = MethodCalls(Call(method, f"Method {name!r}", factors, ["rng", *shared], True), resample)
    scored = ["result", "truth", "sample", "method", *shared]
    return Calls(
        Call(experiment.check, "The check", factors) if experiment.check else None,
        Call(experiment.setup, "The set-up", factors, ["rng"]) if experiment.setup else None,
        Call(experiment.dgp, "The DGP", factors, ["rng", *shared]),
        methods,
        Call(experiment.score, "The score", factors, scored) if experiment.score else None,
    )


def design(experiment: Experiment) -> Grid:
    assert isinstance(experiment.grid, Grid)
    return experiment.grid


def shared_factors(experiment: Experiment) -> list[str]:
    """The factors that are left out of the random streams' keys."""
    shared = experiment.common_random_numbers
    return sorted(design(experiment).names if shared is True else v.as_list(shared or []))


def setup_factors(experiment: Experiment) -> list[str]:
    """The factors that key the set-up's random stream."""
    setup, shared = bind(experiment).setup, shared_factors(experiment)
    keyed = setup.names if setup and experiment.share_setup else design(experiment).names
    return [name for name in design(experiment).names if name in keyed and name not in shared]


def absent_cells(experiment: Experiment) -> dict[str, list[int]]:
    """For each method that is limited to some cells, the indices of the others."""
    grid, found = design(experiment), {}
    for method, rule in experiment.only.items():
        if isinstance(rule, Mapping):
            rule = v.snapped(rule, {name: grid._values(name) for name in grid.names})
            applying = [v.matches(cell, rule) for cell in grid.cells]
        else:
            call = Call(rule, f"`only` for {method!r}", grid.names)
            applying = [call.on(grid._arguments(cell)) for cell in grid.cells]
        found[method] = [index for index, applies in enumerate(applying) if not applies]
    return found


def _as_grid(grid: Any) -> Grid:
    if isinstance(grid, Grid):
        return grid
    if isinstance(grid, Mapping):
        return Grid(grid)
    if isinstance(grid, list | tuple):
        return Grid(cells=grid)
    raise InputError("`grid` must be a dict of factor values, a list of cells, or an mcstudy.Grid.")


def _check_near_misses(calls: Calls, factors: list[str]) -> None:
    """Catch a misspelt argument whose default would silently stand in for a factor that nothing uses."""
    methods = [call for pair in calls.methods.values() for call in pair]
    working = [call for call in (calls.setup, calls.dgp, calls.score, *methods) if call]
    unused = [name for name in factors if not any(name in call.names for call in working)]
    for call in working:
        for name in call.defaulted:
            if difflib.get_close_matches(name.lower(), [factor.lower() for factor in unused], cutoff=0.75):
                raise call.mismatch(name, unused)
