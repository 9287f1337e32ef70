"""Calling one of the user's functions on a few replications of a cell."""

from collections.abc import Callable, Iterator, Mapping, MutableSequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcstudy.base.streams import Streams, make_streams, move, words_of
from mcstudy.engine.worker.columns import Column, map_leaves
from mcstudy.engine.worker.copies import fresh
from mcstudy.engine.worker.failures import Log, raise_interruption
from mcstudy.engine.worker.global_generators import GlobalGenerators
from mcstudy.engine.worker.messages import Block
from mcstudy.errors import InputError
from mcstudy.study.functions import Call

MARKER_FIELDS = 6
STEP, CELL, REPLICATION, COUNT, COMPILING, SERIAL = range(MARKER_FIELDS)
"""The fields of the marker, which tells a watching process what call is being made. Step 0 is none."""


class Step(NamedTuple):
    """A function in its role. `who` keys its random streams, and `prefix` starts its failures' messages."""

    number: int
    call: Call
    who: str
    prefix: str
    draws_sample: bool = False
    convert: Callable[[Any], Any] | None = None
    """Applied to what a plain function returns, as part of its call."""


class Observation(NamedTuple):
    """What a step did in one replication."""

    values: list[Any]
    """What it returned, or nothing if it failed."""
    drew: bool
    """Whether it drew from its stream."""
    left: dict[str, Any]
    """A probe of each global generator that it used."""


@dataclass
class Chunk:
    """The replications `first` to `first + count` of one cell."""

    block: Block
    cell: int
    first: int
    count: int
    offered: dict[str, Any]
    """The factors and the set-up."""
    streams: dict[str, Streams]
    key_of: Callable[[str], int]
    """The key of someone's streams in this cell."""
    generators: GlobalGenerators
    marker: MutableSequence[int]
    caught: list[Any]
    """The warnings raised since this list was last emptied."""
    catch: tuple[type[BaseException], ...] = (Exception, SystemExit)
    observe: Callable[[Step, Observation], None] | None = None

    def apply(self, step: Step, inputs: dict[str, Column], alive: list[int], log: Log) -> Column:
        """Call a step on the live replications. Its positional argument is the input named ""."""
        if not alive:
            return Column([], [], stacked=False)
        column = self._apply(step, inputs, alive, log)
        left = self.generators.after(step.number)
        if self.observe:
            streams = self.streams.get(step.who)
            drew = streams is not None and words_of(streams.generator.bit_generator) != streams.seeds[0, :4].tolist()
            self.observe(step, Observation(column.rows(column.alive), drew, left))
        return column

    def _seeder(self, step: Step) -> Callable[[int], None] | None:
        """What seeds the global generators that a step uses, for the replication at a position."""
        if not self.generators.used[step.number]:
            return None
        # The set-up is replication -1, and has the first stream.
        seeds = make_streams(self.key_of(f"global {step.who}"), self.count, max(self.first, 0)).seeds
        return lambda position: self.generators.seed(step.number, seeds[position, :3].astype("<u8").tobytes())

    def _apply(self, step: Step, inputs: dict[str, Column], alive: list[int], log: Log) -> Column:
        inputs = {name: column for name, column in inputs.items() if not name or name in step.call.names}
        fatal = {
            r - self.first: how for (c, s, r), how in self.block.fatal.items() if (c, s) == (self.cell, step.number)
        }
        for position in set(fatal).intersection(alive):
            log.fail(self.first + position, step.prefix, fatal[position])
        alive = [position for position in alive if position not in fatal] if fatal else alive
        self.marker[CELL] = self.cell
        self.marker[SERIAL] += 1
        self.marker[STEP] = step.number
        try:
            if not (step.call.batched and alive):
                return self._apply_plain(step, inputs, alive, log)
            # Draws from a global generator belong to no one replication of a block.
            singly = self.block.singly or self.generators.used[step.number]
            together = None if singly else self._apply_batched(step, inputs, alive, log)
            return together or self._apply_apart(step, inputs, alive, log)
        finally:
            self.marker[STEP] = 0

    def _apply_plain(self, step: Step, inputs: dict[str, Column], alive: list[int], log: Log) -> Column:
        function, marker, caught = step.call.function, self.marker, self.caught
        arguments = {name: self.offered[name] for name in step.call.names if name in self.offered}
        rows = {name: column.rows(alive) for name, column in inputs.items()} if alive else {}
        samples = rows.pop("", None)
        streams = self.streams.get(step.who)
        if streams:
            arguments["rng"] = streams.generator
        seed_globals, numbered, convert = self._seeder(step), "replication" in step.call.names, step.convert
        marker[COUNT] = 1
        kept, values = [], []
        for k, position in enumerate(alive):
            marker[REPLICATION] = self.first + position
            if streams:
                move(streams, position)
            if seed_globals:
                seed_globals(position)
            if numbered:
                arguments["replication"] = self.first + position
            for name in rows:
                arguments[name] = fresh(rows[name][k])
            try:
                value = function(**arguments) if samples is None else function(fresh(samples[k], True), **arguments)
                if convert and type(value) is not dict:
                    value = convert(value)
            except self.catch as error:
                raise_interruption(error)
                log.fail(self.first + position, step.prefix, error)
            else:
                kept.append(position)
                values.append(fresh(value, step.draws_sample))
            if caught:
                for message in self._warnings(step):
                    log.warn(self.first + position, message)
        return Column(kept, values, stacked=False)

    def _apply_batched(self, step: Step, inputs: dict[str, Column], alive: list[int], log: Log) -> Column | None:
        """One call for all. None if it raised or warned, and it is not known for which replication."""
        arguments = {name: self.offered[name] for name in step.call.names if name in self.offered}
        arguments |= {name: column.stack(alive) for name, column in inputs.items()}
        if streams := self.streams.get(step.who):
            arguments["streams"] = streams._replace(seeds=streams.seeds[alive])
        if "replication" in step.call.names:
            arguments["replication"] = self.first + np.array(alive)
        if seed_globals := self._seeder(step):
            seed_globals(alive[0])
        positional = [arguments.pop("")] if "" in arguments else []
        self.marker[REPLICATION] = first = self.first + alive[0]
        self.marker[COUNT] = len(alive)
        failure = None
        try:
            value = step.call.function(*positional, **arguments)
        except self.catch as error:
            raise_interruption(error)
            failure = error
        warnings = list(self._warnings(step))
        if len(alive) > 1 and (failure or warnings):
            return None
        for message in warnings:
            log.warn(first, message)
        if failure:
            log.fail(first, step.prefix, failure)
            return Column([], [], stacked=False)
        return self._batched_column(step, value, alive, log)

    def _batched_column(self, step: Step, value: Any, alive: list[int], log: Log) -> Column:
        def check(leaf: Any) -> Any:
            if not isinstance(leaf, np.ndarray | list) or np.shape(leaf)[:1] != (len(alive),):
                raise InputError(
                    f"{step.call.title} is batched, and returned a value of shape {np.shape(leaf)} for "
                    f"{len(alive)} replications. Make the replication the first axis of every array."
                )
            return fresh(leaf)

        value = map_leaves(check, value)
        messages = value.pop("failure", ()) if isinstance(value, Mapping) else ()  # type: ignore[attr-defined]
        column = Column(alive, value, stacked=True)
        if not any(messages):
            return column
        for position, message in zip(alive, messages, strict=True):
            if message:
                log.fail(self.first + position, step.prefix, str(message))
        return column.without({position for position, message in zip(alive, messages, strict=True) if message})

    def _apply_apart(self, step: Step, inputs: dict[str, Column], alive: list[int], log: Log) -> Column:
        columns = [self._apply_batched(step, inputs, [position], log) for position in alive]
        live = [column for column in columns if column and column.alive]
        return Column([c.alive[0] for c in live], [c.rows(c.alive)[0] for c in live], stacked=False)

    def _warnings(self, step: Step) -> Iterator[str]:
        while self.caught:
            warning = self.caught.pop(0)
            if not warning.category.__module__.startswith("numba"):  # Those belong to compilation.
                yield f"{step.prefix}{warning.category.__name__}: {warning.message}"
