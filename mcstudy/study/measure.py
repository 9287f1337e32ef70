"""Declaring what to compute from a cell's replications."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from mcstudy.errors import InputError, option, unknown
from mcstudy.study import values as v
from mcstudy.study.values import Math

KINDS = (
    *("rejection", "power", "mean", "median", "quantile", "count", "skipped"),
    *("bias", "relative-bias", "empirical-se", "model-se", "model-se-error", "precision-gain", "mae", "mse", "rmse"),
    *("coverage", "bias-eliminated-coverage", "width"),
)
TESTS = ("rejection", "power")
COVERAGES = ("coverage", "bias-eliminated-coverage")
INTERVALS = (*COVERAGES, "width")
SPREADS = ("empirical-se", "model-se-error", "precision-gain", "bias-eliminated-coverage")
"""The kinds that need no truth, unless it varies by replication."""
CUSTOM = "custom"
"""The kind under which a user's function is stored, without its code."""

_CHOICES = {
    "critical": ("nominal", "size-adjusted", "bootstrap"),
    "contrast": ("difference", "ratio"),
    "tail": ("upper", "lower"),
}
_DEFAULT_LEVELS = {"rejection": (0.05,), "power": (0.05,), "quantile": (0.05, 0.5, 0.95)}
_APPLIES_TO = {
    "level": tuple(_DEFAULT_LEVELS),
    "truth": ("bias", "relative-bias", "mae", "mse", "rmse", "coverage", *SPREADS),
    "confidence": INTERVALS,
    "df": (*INTERVALS, *TESTS),
    "critical": TESTS,
    "null": TESTS,
    "tail": ("rejection",),
}
"""The settings that only some kinds use."""


@dataclass(frozen=True)
class Measure:
    """A summary of replications, which comes with its Monte Carlo standard error.

    Args:
        kind: "rejection", "power", "mean", "median", "quantile", "count", "skipped", "bias",
            "relative-bias", "empirical-se", "model-se", "model-se-error", "precision-gain", "mae", "mse",
            "rmse", "coverage", "bias-eliminated-coverage" or "width".
            Or a function that asks for results (as arrays over replications) and factors by name, and
            returns a number.
        of: The result to summarize: by default ``estimate``, or for tests ``pvalue`` or ``statistic``.
        label: Its value of the key ``measure``, as text or `Math`. In text, ``{level}`` stands for the level.
        where: Limits the measure to these values of factors, ``method`` or a result's axes.
        level: One or more significance levels for "rejection" and "power", or probabilities for "quantile".
        truth: A number, one for each coefficient, or the name of a factor or result. By default, what the
            DGP's `Sample` holds.
        confidence: The confidence level of an interval that is built from a standard error.
        critical: "nominal" (or "asymptotic"), "size-adjusted" or "bootstrap".
        null: For "size-adjusted", the factor values that turn a cell into its null cell.
        tail: Which tail of a statistic rejects, "upper" or "lower", where no p-value is used.
        against: A method to compare each other method with, on the same samples.
        contrast: "difference" or "ratio", for `against`.
        given: A result; only replications where it is true count.
        first: Use only the first so many replications that count.
        df: The degrees of freedom of t intervals and of "power": a number, or the name of a factor or
            result. By default the method's ``df`` if it returns one; ``math.inf`` gives the normal law.
        percent: Whether to multiply values by 100. By default, as the table says.
        digits: Decimals shown. By default, as the table says.

    Example:
        >>> import mcstudy
        >>> size = mcstudy.Measure("rejection", level=[0.01, 0.05])
        >>> power = mcstudy.Measure("rejection", critical="size-adjusted", null={"shift": 0})
        >>> table = mcstudy.Table("tests", [size, power], rows=["n", "shift"])
    """

    kind: str | Callable[..., float]
    of: str | None = None
    _: KW_ONLY
    label: str | Math | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    level: float | Sequence[float] | None = None
    truth: float | Sequence[float] | str | None = None
    confidence: float = 0.95
    critical: str = "nominal"
    null: Mapping[str, Any] = field(default_factory=dict)
    tail: str = "upper"
    against: str | None = None
    contrast: str = "difference"
    given: str | None = None
    first: int | None = None
    df: float | str | None = None
    percent: bool | None = None
    digits: int | None = None

    def __post_init__(self) -> None:
        if not callable(self.kind) and self.kind not in (*KINDS, CUSTOM):
            raise unknown("measure", self.kind, KINDS)
        if self.critical == "asymptotic":
            object.__setattr__(self, "critical", "nominal")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(f"`{name}` setting", getattr(self, name), choices)
        for level in (*levels(self), self.confidence):
            if level is not None and not (v.is_number(level) and 0 < level < 1):
                raise InputError(f"A level lies between 0 and 1, such as 0.05 for 5%; {level!r} does not.")
        if self.critical == "size-adjusted" and not self.null:
            raise InputError(
                f"Size-adjusted critical values need the null cell. Name it, as in {option('null', {'shift': 0})}."
            )
        if self.df is not None and not isinstance(self.df, str) and not (v.is_number(self.df) and self.df > 0):
            raise InputError(f"`df` is a positive number, or the name of a factor or result; {self.df!r} is neither.")
        if self.digits is not None and not (isinstance(self.digits, int) and self.digits >= 0):
            raise InputError(f"`digits` is a number of decimals, such as 2; {self.digits!r} is not.")
        if self.kind == "skipped" and not (self.given and self.first):
            raise InputError("The measure 'skipped' needs both `given` and `first`.")


def levels(measure: Measure) -> list[Any]:
    """The measure's levels, or [None] if its kind has none."""
    if not isinstance(measure.kind, str) or measure.kind not in _DEFAULT_LEVELS:
        return [None]
    return v.as_list(_DEFAULT_LEVELS[measure.kind] if measure.level is None else measure.level)


def name_of(measure: Measure) -> str:
    """The measure's value of the key ``measure``."""
    if measure.label is not None:
        return measure.label.text if isinstance(measure.label, Math) else measure.label
    name = measure.kind if isinstance(measure.kind, str) else getattr(measure.kind, "__name__", CUSTOM)
    if measure.kind in TESTS and measure.critical != "nominal":
        name = f"{measure.critical} {name}"
    if measure.of not in (None, "estimate", "pvalue"):
        name = f"{name} of {measure.of}"
    if measure.given:
        name = f"{name} given {measure.given}"
    if measure.against:
        subtracts = measure.contrast == "difference" and measure.kind != "precision-gain"
        name = f"{name} {'minus' if subtracts else 'over'} {measure.against}"
    return name


def definition(measure: Measure) -> dict[str, Any]:
    """The settings that decide a measure's number in a given cell and at a given level."""
    shown = ("label", "where", "level", "percent", "digits")
    found = {f.name: getattr(measure, f.name) for f in dataclasses.fields(measure) if f.name not in shown}
    found["truth"] = None if measure.truth is None else v.as_list(measure.truth)
    return found | {"kind": (measure.kind, getattr(measure.kind, "place", None))}


def applies(setting: str, measure: Measure) -> bool:
    """Whether the measure's kind uses this setting."""
    return setting not in _APPLIES_TO or measure.kind in _APPLIES_TO[setting]


def users_of(setting: str) -> str:
    """The kinds that use a setting, in words."""
    return ", ".join(_APPLIES_TO[setting])


def idle_settings(measure: Measure) -> list[str]:
    """A sentence for each setting of a measure that has no effect."""
    usual, found = Measure("mean"), []
    given = [name for name in (*_APPLIES_TO, "contrast") if repr(getattr(measure, name)) != repr(getattr(usual, name))]
    for name in given:
        start = f"`{name}` has no effect on the measure {name_of(measure)!r}"
        if name == "level" and measure.kind in INTERVALS:
            found.append(f"{start}. An interval's level is `confidence`, as in confidence=0.9.")
        elif not applies(name, measure):
            found.append(f"{start}: it is for {users_of(name)}. Remove it.")
        elif name == "null" and measure.critical != "size-adjusted":
            found.append(f"{start} without critical='size-adjusted'. Add that, or remove it.")
        elif name == "contrast" and not measure.against:
            found.append(f"{start} without `against`. Name the method to compare with, or remove it.")
    return found


def math_labels(measures: Sequence[Measure], labels: Mapping[str, Mapping[Any, Any]]) -> Mapping[str, Any]:
    """A table's or plot's labels, with those that its measures bring as `Math`."""
    own = {name_of(measure): measure.label for measure in measures if isinstance(measure.label, Math)}
    return {**labels, "measure": {**own, **labels.get("measure", {})}} if own else labels


def as_measures(given: Any) -> tuple[Measure, ...]:
    """Measures from measures, their kinds' names, or functions."""
    return tuple(item if isinstance(item, Measure) else Measure(item) for item in v.as_list(given))
