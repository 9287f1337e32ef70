"""Computing a block: for each replication the sample, then every method, its bootstrap and its score."""

import contextlib
import functools
import itertools
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from typing import Any

import numpy as np

from mcstudy.base.process import collect_garbage_as_usual, reuse_freed_memory
from mcstudy.base.streams import Streams, make_streams
from mcstudy.engine.worker.audit import Auditor, noting_entropy
from mcstudy.engine.worker.calls import MARKER_FIELDS, Chunk, Observation, Step
from mcstudy.engine.worker.columns import Column, size_of
from mcstudy.engine.worker.compiling import CACHE_VARIABLE, compile_in_turns
from mcstudy.engine.worker.data_files import watching_reads
from mcstudy.engine.worker.failures import Log
from mcstudy.engine.worker.global_generators import GlobalGenerators
from mcstudy.engine.worker.messages import MAX_BYTES, Block, Done, Stretch
from mcstudy.engine.worker.results import Results, as_dict, as_truths, collect, failing_none, join
from mcstudy.engine.worker.setups import Made, Setup
from mcstudy.errors import InputError
from mcstudy.store.parts import Record, pack
from mcstudy.study import values as v
from mcstudy.study.experiment import Experiment, bind, design, setup_factors, shared_factors
from mcstudy.study.fingerprint import Survey
from mcstudy.study.functions import Call, Sample

_LARGEST_CHUNK = 1024
_CHUNK_BYTES = 3 << 20
_KEPT_SETUPS = 64
_ABOUT_THE_PROCESS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)

Observer = Callable[[Step, Observation], None]


class Runner:
    """Runs an experiment's blocks in this process. With `debug`, exceptions are raised, not recorded."""

    def __init__(
        self, experiment: Experiment, survey: Survey, marker: MutableSequence[int] | None = None, debug: bool = False
    ) -> None:
        reuse_freed_memory()
        self._grid = design(experiment)
        self._seed = int(experiment.seed)
        self._keyed = [name for name in self._grid.names if name not in shared_factors(experiment)]
        self._keyed_in_setup = setup_factors(experiment)
        self._marker = [0] * MARKER_FIELDS if marker is None else marker
        self._catch = () if debug else (Exception, SystemExit)
        self._chunk_sizes: dict[int, int] = {}
        self._caught: list[Any] = []
        self._generators = GlobalGenerators()
        self._set_up = functools.lru_cache(_KEPT_SETUPS)(self._new_setup)
        calls, numbers = bind(experiment), itertools.count(1)

        def step(call: Call, who: str, prefix: str = "", **role: Any) -> Step:
            return Step(next(numbers), call, who, prefix, **role)

        self._setup = calls.setup and step(calls.setup, "setup", "in the set-up: ")
        self._dgp = step(calls.dgp, "dgp", "in the DGP: ", draws_sample=True)
        self._steps: dict[str, dict[str, Step]] = {}
        for name, (method, resample) in calls.methods.items():
            handed_on = calls.score or (resample and "result" in resample.names)
            steps = self._steps[name] = {
                "method": step(method, f"method {name}", convert=None if handed_on else as_dict)
            }
            if resample:
                steps["resample"] = step(resample, f"resample {name}", "in the resampling: ", draws_sample=True)
                steps["again"] = step(method, f"bootstrap {name}", convert=as_dict)
            if calls.score:
                steps["score"] = step(calls.score, "score", "in the score: ", convert=as_dict)
        self._auditor = Auditor(self._dgp, self._steps, survey.generators)
        if survey.kernels:
            from mcstudy.base.kernel_cache import refresh

            for kernel in survey.kernels:
                refresh(kernel)

    def run(self, block: Block) -> Done:
        collect_garbage_as_usual()
        if "numba" in sys.modules and CACHE_VARIABLE in os.environ:
            compile_in_turns()
        done = Done()
        deadline = time.perf_counter() + block.seconds
        with self._running(block), watching_reads(done.files):
            for k, stretch in enumerate(block.stretches):
                stop = stretch.start
                if k < block.untimed:
                    stop = self._run_stretch(stretch, math.inf, done)
                    deadline = time.perf_counter() + block.seconds
                    self._bytes = 0
                elif not done.records or (time.perf_counter() < deadline and self._bytes < MAX_BYTES):
                    stop = self._run_stretch(stretch, deadline, done)
                if stop < stretch.stop:
                    done.rest.append(stretch._replace(start=stop))
        return done

    def replay(self, cell: int, replication: int, method: str, observe: Observer) -> tuple[Results, Log]:
        """One method's results in one replication, with each step shown to `observe`."""
        with self._running(Block([], 1.0)):
            log = Log()
            return self._replicate(cell, (method,), replication, observe, {method: log})[method], log

    @contextlib.contextmanager
    def _running(self, block: Block) -> Iterator[None]:
        self._block, self._bytes = block, 0
        with warnings.catch_warnings(record=True) as caught, contextlib.ExitStack() as stack:
            stack.enter_context(self._generators.borrowed())
            if self._catch:
                stack.enter_context(contextlib.redirect_stdout(sys.stderr))
            warnings.simplefilter("always")
            for category in _ABOUT_THE_PROCESS:
                warnings.simplefilter("ignore", category)
            self._caught = caught
            yield

    def _run_stretch(self, stretch: Stretch, deadline: float, done: Done) -> int:
        """Compute a stretch until it or the time ends, and return where that was."""
        began, cell, setup = time.perf_counter(), stretch.cell, self._set_up(stretch.cell)
        done.findings.random_setup |= setup.made.drew
        with self._auditor.watching_generators(setup, stretch.methods, done.findings):
            while True:
                stop, pieces, logs = self._run_chunks(stretch, setup, deadline, done)
                if not setup.spoilt():
                    break
        seconds = (time.perf_counter() - began) / len(stretch.methods)
        identity = v.cell_id(self._grid.cells[cell])
        for name in stretch.methods:
            codes, outcomes = logs[name].encode(stretch.start, stop)
            described, arrays = join(name, pieces[name])
            record = Record(identity, name, "", stretch.start, stop, seconds, described, outcomes)
            done.records.append((record, pack(codes, arrays)))
        if stretch.audit and stop == stretch.stop:
            replicate = functools.partial(self._replicate, cell, stretch.methods)
            self._auditor.audit(stretch, done.costs[cell], setup, replicate, done.findings, self._block.thorough)
        return stop

    def _run_chunks(
        self, stretch: Stretch, setup: Setup, deadline: float, done: Done
    ) -> tuple[int, dict[str, list[tuple[int, Results]]], dict[str, Log]]:
        """Run chunks of growing size. Returns where they ended, and each method's results and log."""
        cell, position = stretch.cell, stretch.start
        streams = self._streams(stretch.methods, cell, stretch.start, stretch.stop - stretch.start)
        logs = {name: Log() for name in stretch.methods}
        pieces: dict[str, list[tuple[int, Results]]] = {name: [] for name in stretch.methods}
        largest = 0
        while position < stretch.stop:
            alone = setup.copying or not setup.tried
            count = 1 if alone else min(stretch.stop - position, self._chunk_sizes.get(cell, 1))
            offset = position - stretch.start
            sliced = {who: s._replace(seeds=s.seeds[offset : offset + count]) for who, s in streams.items()}
            started = time.perf_counter()
            results, held = self._compute(self._chunk(cell, position, count, sliced), setup, logs)
            now = time.perf_counter()
            for name in stretch.methods:
                pieces[name].append((count, results[name]))
                self._bytes += sum(array.nbytes for _, array in results[name].values())
            position += count
            if count >= largest:  # The few replications at a stretch's end would overstate the cost.
                largest, done.costs[cell] = count, max(now - started, 1e-9) / count
            fitting = min(self._block.seconds / 2 / done.costs[cell], _CHUNK_BYTES / (held + 1), _LARGEST_CHUNK)
            self._chunk_sizes[cell] = max(1, int(min(fitting, 32 * self._chunk_sizes.get(cell, 1))))
            if now >= deadline or self._bytes >= MAX_BYTES:
                break
        return position, pieces, logs

    def _replicate(
        self, cell: int, methods: Sequence[str], number: int, observe: Observer, logs: dict[str, Log] | None = None
    ) -> dict[str, Results]:
        setup = self._set_up(cell)
        chunk = self._chunk(cell, number, 1, self._streams(methods, cell, number, 1), observe)
        return self._compute(chunk, setup, logs or {name: Log() for name in methods})[0]

    def _compute(self, chunk: Chunk, setup: Setup, logs: dict[str, Log]) -> tuple[dict[str, Results], int]:
        """A chunk's results for the methods that have a log, and the bytes of one sample.

        It is computed again if a function turns out to use a global generator, or to write to a new set-up.
        """
        while True:
            self._generators.surprised = False
            drawn = chunk.offered["setup"] = setup.for_replication()
            samples, truths, log = self._draw(chunk, setup.made.log)
            # A new set-up is looked at after each function, since the next might undo what one wrote.
            spoilt = not setup.tried and "setup" in self._dgp.call.names and setup.spoilt()
            results, own = {}, {name: Log() for name in logs}
            for name in () if spoilt else logs:
                if asks := any("setup" in step.call.names for step in self._steps[name].values()):
                    chunk.offered["setup"] = setup.for_method(drawn)
                results[name] = self._analyse(chunk, name, samples, truths, own[name])
                if spoilt := not setup.tried and asks and setup.spoilt():
                    break
            if not (spoilt or self._generators.surprised):
                break
        setup.tried = True
        for name in logs:
            logs[name].include(log)
            logs[name].include(own[name])
        columns = [column for column in (samples, truths) if column and column.alive]
        return results, sum(size_of(c.first()) // (len(c.alive) if c.stacked else 1) for c in columns)

    def _chunk(
        self, cell: int, first: int, count: int, streams: dict[str, Streams], observe: Observer | None = None
    ) -> Chunk:
        offered, key_of = self._grid._arguments(self._grid.cells[cell]), functools.partial(self._key, cell)
        watchers = (self._generators, self._marker, self._caught, self._catch, observe)
        return Chunk(self._block, cell, first, count, offered, streams, key_of, *watchers)

    def _key(self, cell: int, who: str) -> int:
        """The key of a function's random streams in a cell: this is where the seed comes in."""
        factors = self._keyed_in_setup if who in ("setup", "global setup") else self._keyed
        return v.stream_key(self._seed, {name: self._grid.cells[cell][name] for name in factors}, who)

    def _streams(self, methods: Sequence[str], cell: int, first: int, count: int) -> dict[str, Streams]:
        steps = [self._dgp, *(step for name in methods for step in self._steps[name].values())]
        return {s.who: make_streams(self._key(cell, s.who), count, first) for s in steps if s.call.asks_for_stream}

    def _new_setup(self, cell: int) -> Setup:
        return Setup(functools.partial(self._make_setup, cell))

    def _make_setup(self, cell: int) -> Made:
        if not self._setup:
            return Made(None, Log())
        seen: list[Observation] = []
        while not seen or self._generators.surprised:
            log, self._generators.surprised = Log(), False
            streams = {"setup": make_streams(self._key(cell, "setup"), 1)} if self._setup.call.asks_for_stream else {}
            # Replication -1 stands for the set-up in the log and the marker.
            with noting_entropy() as taken:
                self._chunk(cell, -1, 1, streams, lambda _, each: seen.append(each)).apply(self._setup, {}, [0], log)
        values, drew, left = seen[-1]
        return Made(values[0] if values else None, log, drew or bool(left), bool(taken))

    def _call(self, chunk: Chunk, step: Step, inputs: dict[str, Column], alive: list[int], log: Log) -> Column:
        """A step whose replication fails if it returns None."""
        column = chunk.apply(step, inputs, alive, log)
        nothing = failing_none(column, results=not step.draws_sample)
        for position, message in nothing.items():
            if not self._catch:
                raise InputError(f"{step.call.title} {message}.")
            log.fail(chunk.first + position, step.prefix, message)
        return column.without(nothing) if nothing else column

    def _draw(self, chunk: Chunk, setup_log: Log) -> tuple[Column, Column | None, Log]:
        log = Log()
        for replication in range(chunk.first, chunk.first + chunk.count) if setup_log.warnings else ():
            log.warnings[replication] = list(setup_log.warnings[-1])
        if setup_log.failures:
            replications = range(chunk.first, chunk.first + chunk.count)
            log.failures = dict.fromkeys(replications, setup_log.failures[-1])
            log.tracebacks = dict.fromkeys(replications, setup_log.tracebacks[-1])
            return Column([], [], stacked=False), None, log
        drawn = self._call(chunk, self._dgp, {}, list(range(chunk.count)), log)
        if not drawn.alive or not isinstance(drawn.first(), Sample):
            return drawn, None, log
        return drawn.map(lambda sample: sample.data), drawn.map(lambda sample: sample.truth), log

    def _analyse(self, chunk: Chunk, name: str, samples: Column, truths: Column | None, log: Log) -> Results:
        steps = self._steps[name]
        if "score" in steps:  # It may make something of None.
            result = chunk.apply(steps["method"], {"": samples}, samples.alive, log)
        else:
            stored = result = self._call(chunk, steps["method"], {"": samples}, samples.alive, log)
        if not result.alive:
            return {}
        if "score" in steps:
            if truths is None and "truth" in steps["score"].call.names:
                raise InputError("The score asks for `truth`. Have the DGP return mcstudy.Sample(data, truth).")
            chunk.offered["method"] = name
            inputs = {"result": result, "sample": samples, **({"truth": truths} if truths else {})}
            stored = self._call(chunk, steps["score"], inputs, result.alive, log)
        results = collect(name, stored.map(as_dict), chunk.count)
        extra: Results = {}
        if truths and "score" not in steps and stored.alive:
            known = Column(stored.alive, truths.rows(stored.alive), stacked=False)
            extra |= collect(name, known.map(as_truths), chunk.count)
        if "resample" in steps and stored.alive:
            extra |= self._bootstrap(chunk, name, samples, result, stored.alive, log)
        for key in results.keys() & extra.keys():
            raise InputError(f"Method {name!r} returns {key!r}, a name that mcstudy gives itself here. Rename it.")
        return results | extra

    def _bootstrap(
        self, chunk: Chunk, name: str, samples: Column, result: Column, alive: list[int], log: Log
    ) -> Results:
        steps, own = self._steps[name], Log()
        again = self._call(chunk, steps["resample"], {"": samples, "result": result}, alive, own)
        again = self._call(chunk, steps["again"], {"": again}, again.alive, own)
        log.include(own, as_warning="no bootstrap statistic: ")
        keys = [key for key in ("statistic", "pvalue") if key in as_dict(result.first())]
        if not keys:
            raise InputError(f"Method {name!r} is bootstrapped, so it must return a `statistic` or a `pvalue`.")
        source = again if again.alive else result
        picked = source.map(as_dict).map(lambda row: {f"bootstrap_{k}": row[k] for k in keys if k in row})
        results = collect(name, picked, chunk.count)
        return results if again.alive else {k: (about, x * np.nan) for k, (about, x) in results.items()}
