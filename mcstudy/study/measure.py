"""Declaring what to compute from a cell's replications."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from mcstudy.errors import InputError, unknown
from mcstudy.study import values as v

KINDS = (
    *("rejection", "mean", "median", "quantile", "count", "skipped"),
    *("bias", "relative-bias", "empirical-se", "model-se", "mse", "rmse"),
    *("coverage", "bias-eliminated-coverage", "width"),
)
CUSTOM = "custom"
"""The kind under which a user's function is stored, without its code."""

_CHOICES = {
    "critical": ("nominal", "size-adjusted", "bootstrap"),
    "contrast": ("difference", "ratio"),
    "tail": ("upper", "lower"),
}
_DEFAULT_LEVELS = {"rejection": (0.05,), "quantile": (0.05, 0.5, 0.95)}


@dataclass(frozen=True)
class Measure:
    """A summary of replications, which comes with its Monte Carlo standard error.

    Args:
        kind: "rejection", "mean", "median", "quantile", "count", "skipped", "bias", "relative-bias",
            "empirical-se", "model-se", "mse", "rmse", "coverage", "bias-eliminated-coverage" or "width".
            Or a function that asks for results (as arrays over replications) and factors by name, and
            returns a number.
        of: The result to summarize: by default ``estimate``, or for tests ``pvalue`` or ``statistic``.
        label: Its value of the key ``measure``. In it, ``{level}`` stands for the level.
        where: Limits the measure to these values of factors, ``method`` or a result's axes.
        level: One or more significance levels for "rejection", or probabilities for "quantile".
        truth: A number, or the name of a factor or result. By default, what the DGP's `Sample` holds.
        confidence: The confidence level of an interval that is built from a standard error.
        critical: "nominal" (or "asymptotic"), "size-adjusted" or "bootstrap".
        null: For "size-adjusted", the factor values that turn a cell into its null cell.
        tail: Which tail of a statistic rejects, "upper" or "lower", where no p-value is used.
        against: A method to compare each other method with, on the same samples.
        contrast: "difference" or "ratio", for `against`.
        given: A result; only replications where it is true count.
        first: Use only the first so many replications that count.
    """

    kind: str | Callable[..., float]
    of: str | None = None
    _: KW_ONLY
    label: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    level: float | Sequence[float] | None = None
    truth: float | str | None = None
    confidence: float = 0.95
    critical: str = "nominal"
    null: Mapping[str, Any] = field(default_factory=dict)
    tail: str = "upper"
    against: str | None = None
    contrast: str = "difference"
    given: str | None = None
    first: int | None = None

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
                "Size-adjusted critical values need the null cell. Name it, as in --null shift=0 or null={'shift': 0}."
            )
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
        return measure.label
    name = measure.kind if isinstance(measure.kind, str) else getattr(measure.kind, "__name__", CUSTOM)
    if measure.kind == "rejection" and measure.critical != "nominal":
        name = f"{measure.critical} rejection"
    if measure.of not in (None, "estimate", "pvalue"):
        name = f"{name} of {measure.of}"
    if measure.given:
        name = f"{name} given {measure.given}"
    if measure.against:
        name = f"{name} {'minus' if measure.contrast == 'difference' else 'over'} {measure.against}"
    return name


def as_measures(given: Any) -> tuple[Measure, ...]:
    """Measures from measures, their kinds' names, or functions."""
    return tuple(item if isinstance(item, Measure) else Measure(item) for item in v.as_list(given))
