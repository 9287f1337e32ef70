"""Running a few replications twice, in another order, to find what would make a table wrong without an error."""

import contextlib
import os
import pickle
import random
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.generators import set_state, state_of
from mcstudy.base.sources import is_installed
from mcstudy.engine.worker.calls import Observation, Step
from mcstudy.engine.worker.messages import Stretch
from mcstudy.engine.worker.results import Results
from mcstudy.engine.worker.setups import Setup
from mcstudy.store.findings import EVERY_RESULT, Findings

_FREE_SECONDS = 0.08
_DURATION = re.compile(r"seconds|elapsed|timing|(run|cpu|wall)_?time", re.IGNORECASE)
"""A result with such a name is expected to vary, if the method's other results do not."""
_SHARE_OF_THE_RUN = 0.005
_MANY = 6
"""So many replications are repeated where that is cheap, since two discrete results often agree by chance."""
_DRAW_FROM_RNG = "Draw only from an argument `rng`, and seed a library with `rng` or with `int(rng.integers(2**32))`."


@dataclass
class Trace:
    """What each step did in one replication, and the methods' results."""

    steps: dict[int, Observation] = field(default_factory=dict)
    results: dict[str, Results] = field(default_factory=dict)
    seeds: dict[int, list[int]] = field(default_factory=dict)
    """The numbers with which each step made generators of its own."""


Replicate = Callable[[int, Callable[[Step, Observation], None]], dict[str, Results]]
"""Computes a replication, shows each step to an observer, and returns the methods' results."""


class Auditor:
    """Checks the first cell that it is shown, and others for as long as that costs next to nothing."""

    def __init__(self, dgp: Step, steps: dict[str, dict[str, Step]], held: list[tuple[str, Any]]) -> None:
        self._dgp, self._steps, self._held = dgp, steps, held
        self._allowance = _FREE_SECONDS
        self._audits = 0

    @contextlib.contextmanager
    def watching_generators(self, setup: Setup, methods: tuple[str, ...], findings: Findings) -> Iterator[None]:
        """Warn of draws from a generator that the experiment or its set-up holds."""
        holders = self._holders(setup, methods)
        before = [pickle.dumps(state_of(generator)) for _, generator in holders]
        yield
        for (who, generator), state in zip(holders, before, strict=True):
            if pickle.dumps(state_of(generator)) != state:
                own = [name for name in methods if who.startswith(f"Method {name!r}")]
                sentence = (
                    f"{who} a generator that is kept between replications, so the results cannot be reproduced, and "
                    f"workers repeat each other's draws. {_DRAW_FROM_RNG}"
                )
                findings.warn(own or methods, f"{who} a generator", sentence)

    def _holders(self, setup: Setup, methods: tuple[str, ...]) -> list[tuple[str, Any]]:
        steps = [self._dgp, *(step for name in methods for step in self._steps[name].values())]
        users = " or ".join(dict.fromkeys(_lower(step.call.title) for step in steps if "setup" in step.call.names))
        held = [(f"{_upper(title)} draws from", generator) for title, generator in self._held]
        return held + [(f"{_upper(users)} draws, through `setup`, from", each) for each in setup.generators()]

    def audit(
        self, stretch: Stretch, cost: float, setup: Setup, replicate: Replicate, findings: Findings, thorough: bool
    ) -> None:
        """`cost` is a replication's time. A `thorough` audit is made whatever it costs."""
        self._allowance += _SHARE_OF_THE_RUN * stretch.audit * cost
        if self._audits and 3 * cost > self._allowance and not thorough:
            return
        began, early = time.perf_counter(), thorough or self._audits < 2
        self._audits += 1
        numbers = range(stretch.start, stretch.start + min(stretch.audit, _MANY if early and cost < 0.003 else 2))
        states = [(generator, state_of(generator)) for _, generator in self._holders(setup, stretch.methods)]
        first = [self._trace(replicate, number) for number in numbers]
        # In reverse, so that each follows another replication than it did.
        repeated = range(len(numbers))[::-1][: None if len(numbers) > 2 else 1]
        pairs = [(first[k], self._trace(replicate, numbers[k])) for k in repeated]
        for generator, state in states:
            set_state(generator, state)
        self._find_unrepeatable(pairs, stretch.methods, findings)
        if len(first) > 1:
            self._find_fixed_seeds(first, stretch.methods, findings)
        if setup.made.value is not None and (thorough or (early and setup.made.took_entropy)):
            self._repeat_setup(setup, stretch.methods, findings)
        self._allowance -= time.perf_counter() - began

    def _trace(self, replicate: Replicate, number: int) -> Trace:
        trace = Trace()
        with _noting_seeds() as seeds:

            def observe(step: Step, observation: Observation) -> None:
                trace.steps[step.number], trace.seeds[step.number] = observation, seeds.copy()
                seeds.clear()

            trace.results = replicate(number, observe)
        return trace

    def _repeat_setup(self, setup: Setup, methods: tuple[str, ...], findings: Findings) -> None:
        first, again = setup.for_replication(), setup.make()
        # An array that differs in a set-up that is written to is a buffer, which np.empty leaves unset.
        if not (setup.copying or again.log.failures or _alike(first, again.value)):
            findings.exempt(methods, [EVERY_RESULT])
            findings.warn(methods, "The set-up repeats", _unrepeatable("The set-up", "something else"))

    def _find_unrepeatable(self, pairs: list[tuple[Trace, Trace]], methods: tuple[str, ...], found: Findings) -> None:
        def varies(step: Step | None) -> bool:
            seen = [(a.steps.get(step.number), b.steps.get(step.number)) for a, b in pairs] if step else []
            return any(a and b and a.values and b.values and not _alike(a.values, b.values) for a, b in seen)

        def warn(step: Step, affected: Any, what: str) -> None:
            if not any(topic.endswith("a generator") for topic in found.warnings.get(affected[0], ())):
                found.warn(affected, f"{step.call.title} repeats", _unrepeatable(step.call.title, what))

        if varies(self._dgp):
            found.exempt(methods, [EVERY_RESULT])
            warn(self._dgp, methods, "another sample")
            return
        for method in methods:
            steps, results = self._steps[method], [(a.results[method], b.results[method]) for a, b in pairs]
            names = sorted({key for a, b in results for key in a.keys() & b.keys() if not _alike(a[key][1], b[key][1])})
            if names:
                found.exempt([method], names)
            timings = all(map(_DURATION.search, names)) and any(a.keys() - set(names) for a, _ in results)
            if names and not timings:
                culprit = next((step for step in steps.values() if varies(step)), steps["method"])
                warn(culprit, [method], f"other values of {', '.join(map(repr, names))}")

    def _find_fixed_seeds(self, traces: list[Trace], methods: tuple[str, ...], findings: Findings) -> None:
        steps = [(step, (name,)) for name in methods for step in self._steps[name].values()]
        others_draw = any(_drew(trace.steps.get(step.number)) for step, _ in steps for trace in traces)
        for step, affected in [(self._dgp, methods), *steps]:
            seen = [trace.steps[step.number] for trace in traces if step.number in trace.steps]
            if len(seen) < 2 or not all(each.values for each in seen) or step.who.startswith("bootstrap"):
                continue
            seeds = set.intersection(*(set(trace.seeds.get(step.number, ())) for trace in traces))
            title, first = step.call.title, seen[0]
            if seeds:
                fault = (
                    f"makes a generator with the fixed seed {min(seeds)}, which draws the same numbers in every "
                    "replication. A design that is meant to be fixed belongs in `setup`."
                )
            elif any(all(each.left.get(name) == probe for each in seen) for name, probe in first.left.items()):
                fault = "gives a global generator a fixed seed, so it draws the same numbers in every replication."
            elif (
                step.draws_sample
                and not any(map(_drew, seen))
                and all(_alike(first.values, each.values) for each in seen[1:])
                # Beside methods that draw for themselves, the sample may be a placeholder or the set-up's data.
                and not (step is self._dgp and others_draw and ("setup" in step.call.names or _whole(first.values)))
            ):
                fault = "returns the same sample in every replication, so the results describe that sample alone."
            else:
                continue
            findings.warn(affected, f"{title} is fixed", f"{title} {fault} {_DRAW_FROM_RNG}")


@contextlib.contextmanager
def _noting_seeds() -> Iterator[list[int]]:
    """The numbers that the user's own code gives to ``np.random.default_rng``."""
    seeds: list[int] = []
    usual = np.random.default_rng

    def default_rng(seed: Any = None) -> np.random.Generator:
        if isinstance(seed, int | np.integer) and not is_installed(sys._getframe(1).f_code.co_filename):
            seeds.append(int(seed))
        return usual(seed)

    np.random.default_rng = default_rng
    try:
        yield seeds
    finally:
        np.random.default_rng = usual


@contextlib.contextmanager
def noting_entropy() -> Iterator[list[int]]:
    """The requests for a seed from the operating system, which NumPy makes through `random`'s private `_urandom`.

    They say when a set-up is worth making twice. Without that name, an unseeded set-up shows only on resuming.
    """
    taken: list[int] = []
    usual = vars(random).get("_urandom")

    def urandom(size: int) -> bytes:
        taken.append(size)
        return os.urandom(size)

    vars(random).update({"_urandom": urandom} if usual else {})
    try:
        yield taken
    finally:
        vars(random).update({"_urandom": usual} if usual else {})


def _unrepeatable(title: str, what: str) -> str:
    return (
        f"{title} gave {what} when called again on the same random stream, so its results cannot be reproduced. "
        "Unless that is a timing, it draws from an unseeded generator or carries state from one replication to the "
        f"next. Keep nothing between calls. {_DRAW_FROM_RNG}"
    )


def _drew(observation: Observation | None) -> bool:
    return observation is not None and (observation.drew or bool(observation.left))


def _whole(value: Any) -> bool:
    return all((array == np.round(array)).all() for array in _numbers_in(value))


def _alike(first: Any, second: Any) -> bool:
    """Whether two objects hold the same numbers, but for the last bits, which can depend on where arrays lie."""
    ours, theirs = list(_numbers_in(first)), list(_numbers_in(second))
    if [array.shape for array in ours] != [array.shape for array in theirs]:
        return False
    for a, b in zip(ours, theirs, strict=True):
        if not np.array_equal(a, b, equal_nan=True):
            scale = np.abs(a[np.isfinite(a)]).max(initial=0)
            if not np.allclose(a, b, rtol=0, atol=1e-12 * scale, equal_nan=True):
                return False
    return True


def _numbers_in(value: Any, depth: int = 6) -> Iterator[NDArray[Any]]:
    """The numbers in any container, with text as its code points."""
    if isinstance(value, str):
        yield np.array(list(map(ord, value[:1000])), float)
    elif isinstance(value, int | float | complex | np.number | np.bool_):
        yield np.array(value % 2**53 if isinstance(value, int) else value) + 0.0
    elif not depth or isinstance(value, type):
        return
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _numbers_in(item, depth - 1)
    elif hasattr(value, "__array__") and (array := _as_array(value)) is not None:
        if array.dtype.kind in "biufc":
            yield array if array.dtype.kind in "fc" else array.astype(float)
        else:
            yield from _numbers_in(array.ravel()[:10_000].tolist(), depth - 1)
    elif not callable(value):
        slots = [getattr(value, name, None) for name in getattr(type(value), "__slots__", ())]
        public = [item for name, item in getattr(value, "__dict__", {}).items() if not name.startswith("_")]
        yield from _numbers_in([*slots, *public], depth)


def _as_array(value: Any) -> NDArray[Any] | None:
    try:
        return np.asarray(value)
    except Exception:
        return None


def _upper(words: str) -> str:
    return words[:1].upper() + words[1:]


def _lower(words: str) -> str:
    return words[:1].lower() + words[1:]
