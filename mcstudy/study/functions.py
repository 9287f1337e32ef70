"""The user's functions: how they are marked, and how their arguments are matched by name."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from mcstudy.errors import InputError, suggest


@dataclass(frozen=True, eq=False)
class Sample:
    """What a DGP returns to keep the truth from the methods, which receive only `data`.

    Args:
        data: The sample, of any type. From a `batched` DGP, its arrays have the replication as their first axis.
        truth: The true value of what is estimated: a number, an array of the estimate's shape, or a dict of them by
            result. It goes to the experiment's `score` function if it has one. Otherwise it is stored: a number or
            array as the variable ``truth``, and a dict's entries as ``true_<key>``.
    """

    data: Any
    truth: Any


@dataclass(frozen=True, eq=False)
class Batched:
    function: Callable[..., Any]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)


def batched(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that handles a whole block of replications in one call.

    It asks for `streams` in place of `rng`. The samples that it takes or returns, and its results, have
    the replication as their first axis. A result may hold ``"failure"``: one message per replication,
    empty where it succeeded. No replication's result may depend on the others in the block.

    Args:
        function: A DGP, method, resampling or score. Where the plain form takes or returns shape (...), this one takes
            or returns (replications, ...).

    Returns:
        The marked function, to be used wherever the plain form would be.

    Example:
        >>> import mcstudy
        >>> @mcstudy.batched
        ... def mean(x):  # x has the shape (replications, n)
        ...     return {"estimate": x.mean(axis=1)}
        >>> experiment = mcstudy.Experiment("means", {"n": [5]}, lambda rng, n: rng.normal(size=n), {"mean": mean}, 50)
        >>> mcstudy.run(experiment, workers=1).estimate.shape
        (1, 1, 50)
    """
    return Batched(function)


@dataclass(frozen=True, eq=False)
class Bootstrapped:
    """A test with one bootstrap sample per replication: the warp-speed bootstrap.

    The test runs again on the new sample, and its statistic and p-value are stored as ``bootstrap_statistic`` and
    ``bootstrap_pvalue``. A table pools these over a cell's replications to get its critical value.

    Args:
        method: The test: a function of the sample that returns a dict with a ``statistic`` or a ``pvalue``.
        resample: Takes the sample and returns a new one drawn under the null. It may ask for `rng`, for factors, and
            for the test's `result`.

    Example:
        >>> import mcstudy
        >>> test = mcstudy.Bootstrapped(
        ...     lambda x: {"statistic": abs(x.mean())}, resample=lambda x, rng: rng.choice(x - x.mean(), len(x))
        ... )
        >>> experiment = mcstudy.Experiment("boot", {"n": [30]}, lambda rng, n: rng.normal(size=n), {"mean": test}, 50)
        >>> sorted(mcstudy.run(experiment, workers=1).data_vars)
        ['bootstrap_statistic', 'run_status', 'statistic']
    """

    method: Callable[..., Any]
    """The function that tests a sample."""
    resample: Callable[..., Any]
    """The function that draws the bootstrap sample."""


class Call:
    """A function, with the names that it asks for checked against those on offer."""

    def __init__(
        self,
        function: Callable[..., Any],
        title: str,
        factors: Collection[str],
        extras: Collection[str] = (),
        takes_sample: bool = False,
    ) -> None:
        if not callable(function):
            raise InputError(f"{title} must be a function, but it is {function!r}. Pass it without calling it.")
        self.batched = isinstance(function, Batched)
        self.function = function.function if isinstance(function, Batched) else function
        self.title = title
        self.takes_sample = takes_sample
        self.defaulted: list[str] = []
        """Arguments that match nothing on offer, and keep their default."""
        extras = ["streams" if self.batched and name == "rng" else name for name in extras]
        self.names = self._match(factors, [*factors, *extras])

    @property
    def asks_for_stream(self) -> bool:
        return "rng" in self.names or "streams" in self.names

    def on(self, offered: Mapping[str, Any]) -> Any:
        return self.function(**{name: offered[name] for name in self.names})

    def _match(self, factors: Collection[str], offered: list[str]) -> list[str]:
        try:
            parameters = list(inspect.signature(self.function).parameters.values())
        except (TypeError, ValueError):  # Some built-in functions have no signature.
            return []
        if self.takes_sample:
            if not parameters or parameters[0].kind > inspect.Parameter.VAR_POSITIONAL:
                raise InputError(f"{self.title} takes no sample. Its first argument must be the sample.")
            if parameters[0].name in ("rng", "streams"):
                raise InputError(f"{self.title} takes `{parameters[0].name}` first. Put the sample first.")
            parameters = parameters[1:]
        bound = self.function.keywords if isinstance(self.function, functools.partial) else {}
        names = []
        for parameter in parameters:
            if parameter.kind is parameter.VAR_KEYWORD:
                names += [name for name in factors if name not in bound]
            elif parameter.kind is parameter.VAR_POSITIONAL or parameter.name in bound:
                continue
            elif parameter.name == "replication" and not any(parameter.default is x for x in (parameter.empty, None)):
                continue  # With a default, it is the function's own setting.
            elif parameter.name in offered and parameter.kind is not parameter.POSITIONAL_ONLY:
                names.append(parameter.name)
            elif parameter.default is parameter.empty:
                raise self.mismatch(parameter.name, offered)
            else:
                self.defaulted.append(parameter.name)
        return list(dict.fromkeys(names))

    def mismatch(self, name: str, offered: Collection[str]) -> InputError:
        return InputError(f"{self.title} asks for {name!r}, which is not a factor. {suggest(name, offered)}")
