"""Computing a block: for each replication the sample, then every method, its bootstrap and its score."""

import contextlib
import functools
import itertools
import sys
import time
import warnings
from collections.abc import Iterator, MutableSequence
from typing import Any

import numpy as np

from mcstudy.base.process import collect_garbage_as_usual
from mcstudy.base.streams import Streams, make_streams
from mcstudy.engine.worker.calls import Chunk, Step
from mcstudy.engine.worker.columns import Column, size_of
from mcstudy.engine.worker.data_files import watching_reads
from mcstudy.engine.worker.failures import Log
from mcstudy.engine.worker.messages import MAX_BYTES, Block, Done, Stretch
from mcstudy.engine.worker.results import Results, as_dict, as_truths, collect
from mcstudy.errors import InputError
from mcstudy.store.parts import Record, pack
from mcstudy.store.schema import check_alike
from mcstudy.study import values as v
from mcstudy.study.experiment import Experiment, bind, design, shared_factors
from mcstudy.study.functions import Call, Sample

_LARGEST_CHUNK = 256
_CHUNK_BYTES = 16 << 20
_KEPT_SETUPS = 64
_ABOUT_THE_PROCESS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


class Runner:
    """Runs an experiment's blocks in this process. With `debug`, exceptions are raised, not recorded."""

    def __init__(self, experiment: Experiment, marker: MutableSequence[int] | None = None, debug: bool = False) -> None:
        self._grid = design(experiment)
        self._seed = int(experiment.seed)
        self._shared = shared_factors(experiment)
        self._marker = [0] * 5 if marker is None else marker
        self._catch = () if debug else (Exception, SystemExit)
        self._chunk_sizes: dict[int, int] = {}
        self._caught: list[Any] = []
        self._set_up = functools.lru_cache(_KEPT_SETUPS)(self._compute_setup)
        calls, numbers = bind(experiment), itertools.count(1)

        def step(call: Call, who: str, prefix: str = "") -> Step:
            return Step(next(numbers), call, who, prefix)

        self._setup = calls.setup and step(calls.setup, "setup", "in the set-up: ")
        self._dgp = step(calls.dgp, "dgp", "in the DGP: ")
        self._steps: dict[str, dict[str, Step]] = {}
        for name, (method, resample) in calls.methods.items():
            steps = self._steps[name] = {"method": step(method, f"method {name}")}
            if resample:
                steps["resample"] = step(resample, f"resample {name}", "in the resampling: ")
                steps["again"] = step(method, f"bootstrap {name}")
            if calls.score:
                steps["score"] = step(calls.score, "score", "in the score: ")

    def run(self, block: Block) -> Done:
        collect_garbage_as_usual()
        done = Done()
        deadline = time.perf_counter() + block.seconds
        self._block, self._bytes = block, 0
        with self._recording(), watching_reads(done.files):
            for stretch in block.stretches:
                stop = stretch.start
                if not done.records or (time.perf_counter() < deadline and self._bytes < MAX_BYTES):
                    stop = self._run_stretch(stretch, deadline, done)
                if stop < stretch.stop:
                    done.rest.append(stretch._replace(start=stop))
        return done

    @contextlib.contextmanager
    def _recording(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True) as caught, contextlib.ExitStack() as stack:
            if self._catch:
                stack.enter_context(contextlib.redirect_stdout(sys.stderr))
            warnings.simplefilter("always")
            for category in _ABOUT_THE_PROCESS:
                warnings.simplefilter("ignore", category)
            self._caught = caught
            yield

    def _run_stretch(self, stretch: Stretch, deadline: float, done: Done) -> int:
        """Run chunks of growing size until the stretch or the time ends, and return where that was."""
        began = time.perf_counter()
        cell, position = stretch.cell, stretch.start
        steps = [self._dgp, *(step for name in stretch.methods for step in self._steps[name].values())]
        streams = self._streams(steps, cell, stretch.start, stretch.stop - stretch.start)
        logs = {name: Log() for name in stretch.methods}
        pieces: dict[str, list[tuple[int, Results]]] = {name: [] for name in stretch.methods}
        while position < stretch.stop:
            count = min(stretch.stop - position, self._chunk_sizes.get(cell, 1))
            offset = position - stretch.start
            sliced = {who: s._replace(seeds=s.seeds[offset : offset + count]) for who, s in streams.items()}
            offered, setup_log = self._set_up(cell)
            started = time.perf_counter()
            chunk = self._chunk(cell, position, count, offered, sliced)
            samples, truths, log = self._draw(chunk, setup_log)
            for name in stretch.methods:
                logs[name].include(log)
                results = self._analyse(chunk, name, samples, truths, logs[name])
                pieces[name].append((count, results))
                self._bytes += sum(array.nbytes for _, array in results.values())
            position += count
            now = time.perf_counter()
            done.costs[cell] = cost = max(now - started, 1e-9) / count
            held = sum(size_of(c.first()) // (count if c.stacked else 1) for c in (samples, truths) if c and c.alive)
            fitting = min(self._block.seconds / 2 / cost, _CHUNK_BYTES / (held + 1), _LARGEST_CHUNK)
            self._chunk_sizes[cell] = max(1, int(min(fitting, 16 * self._chunk_sizes.get(cell, 1))))
            if now >= deadline or self._bytes >= MAX_BYTES:
                break
        seconds = (time.perf_counter() - began) / len(stretch.methods)
        identity = v.cell_id(self._grid.cells[cell])
        for name in stretch.methods:
            codes, outcomes = logs[name].encode(stretch.start, position)
            described, arrays = _join(name, pieces[name])
            record = Record(identity, name, "", stretch.start, position, seconds, described, outcomes)
            done.records.append((record, pack(codes, arrays)))
        return position

    def _chunk(self, cell: int, first: int, count: int, offered: Any, streams: dict[str, Streams]) -> Chunk:
        return Chunk(self._block, cell, first, count, offered, streams, self._marker, self._caught, self._catch)

    def _streams(self, steps: list[Step], cell: int, first: int, count: int) -> dict[str, Streams]:
        keyed = {name: value for name, value in self._grid.cells[cell].items() if name not in self._shared}
        return {
            step.who: make_streams(v.stream_key(self._seed, keyed, step.who), count, first)
            for step in steps
            if {"rng", "streams"}.intersection(step.call.names)
        }

    def _compute_setup(self, cell: int) -> tuple[dict[str, Any], Log]:
        offered, log = self._grid._arguments(self._grid.cells[cell]), Log()
        if self._setup:
            # Replication -1 stands for the set-up in the log and the marker.
            chunk = self._chunk(cell, -1, 1, offered, self._streams([self._setup], cell, 0, 1))
            if (column := chunk.apply(self._setup, {}, [0], log)).alive:
                offered["setup"] = column.rows([0])[0]
        return offered, log

    def _draw(self, chunk: Chunk, setup_log: Log) -> tuple[Column, Column | None, Log]:
        log = Log()
        for replication in range(chunk.first, chunk.first + chunk.count) if setup_log.warnings else ():
            log.warnings[replication] = list(setup_log.warnings[-1])
        if setup_log.failures:
            replications = range(chunk.first, chunk.first + chunk.count)
            log.failures = dict.fromkeys(replications, setup_log.failures[-1])
            log.tracebacks = dict.fromkeys(replications, setup_log.tracebacks[-1])
            return Column([], [], stacked=False), None, log
        drawn = chunk.apply(self._dgp, {}, list(range(chunk.count)), log)
        if drawn.alive and drawn.first() is None:
            raise InputError("The DGP returns None. End it with `return` and the sample.")
        if not drawn.alive or not isinstance(drawn.first(), Sample):
            return drawn, None, log
        return drawn.map(lambda sample: sample.data), drawn.map(lambda sample: sample.truth), log

    def _analyse(self, chunk: Chunk, name: str, samples: Column, truths: Column | None, log: Log) -> Results:
        steps = self._steps[name]
        stored = result = chunk.apply(steps["method"], {"": samples}, samples.alive, log)
        if not result.alive:
            return {}
        if "score" in steps:
            if truths is None and "truth" in steps["score"].call.names:
                raise InputError("The score asks for `truth`. Have the DGP return mcstudy.Sample(data, truth).")
            chunk.offered["method"] = name
            inputs = {"result": result, "sample": samples, **({"truth": truths} if truths else {})}
            stored = chunk.apply(steps["score"], inputs, result.alive, log)
        results = collect(name, stored.map(as_dict), chunk.count)
        extra: Results = {}
        if truths and "score" not in steps:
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
        again = chunk.apply(steps["resample"], {"": samples, "result": result}, alive, own)
        again = chunk.apply(steps["again"], {"": again}, again.alive, own)
        log.include(own, as_warning="no bootstrap statistic: ")
        keys = [key for key in ("statistic", "pvalue") if key in as_dict(result.first())]
        if not keys:
            raise InputError(f"Method {name!r} is bootstrapped, so it must return a `statistic` or a `pvalue`.")
        source = again if again.alive else result
        picked = source.map(as_dict).map(lambda row: {f"bootstrap_{k}": row[k] for k in keys if k in row})
        results = collect(name, picked, chunk.count)
        return results if again.alive else {k: (about, x * np.nan) for k, (about, x) in results.items()}


def _join(method: str, pieces: list[tuple[int, Results]]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The descriptions and arrays of consecutive chunks, some of which may have failed altogether."""
    described = [{name: about for name, (about, _) in results.items()} for _, results in pieces if results]
    if not described:
        return {}, {}
    for other in described[1:]:
        check_alike(method, described[0], other)
    arrays = {
        name: np.concatenate([r[name][1] if r else np.full((n, *about["shape"]), np.nan) for n, r in pieces])
        for name, about in described[0].items()
    }
    return described[0], arrays
