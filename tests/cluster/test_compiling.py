"""Processes that share a folder of kernels compile each once."""

import os
import subprocess
import sys

from support.studies import write

from mcstudy.engine.worker import compiling

SCRIPT = """
import numba
from mcstudy.engine.worker.compiling import compile_in_turns
from mcstudy.kernels import jit

@jit
def inner(x):
    return x + 1

@jit
def outer(x):
    return inner(x) * 2

@jit
def wrong(x):
    return x.nothing

compile_in_turns()
try:
    wrong(1)
except numba.TypingError:
    print(outer(1), sum(outer.stats.cache_misses.values()) + sum(inner.stats.cache_misses.values()))
"""


def test_each_kind_of_processor_compiles_once(tmp_path):
    words, shared = [sys.executable, write(tmp_path / "s.py", SCRIPT)], {"MCSTUDY_CACHE_DIR": str(tmp_path / "kernels")}
    kinds = [{}, {}, {}, {"NUMBA_CPU_NAME": "generic"}]
    started = [subprocess.Popen(words, env=os.environ | shared | kind, stdout=subprocess.PIPE) for kind in kinds]
    *same, other = (process.communicate(timeout=120)[0].decode().strip() for process in started)
    assert sorted(same) == ["4 0", "4 0", "4 2"] and other == "4 2"
    assert not list((tmp_path / "kernels/locks").iterdir())


def test_a_process_compiles_ahead_in_place_of_waiting(tmp_path):
    write(tmp_path / "a.lock/holder.beat", "1")
    made = []
    turns = compiling.Turns([lambda: made.append("fit"), lambda: 1 / 0])
    assert [turns.take(tmp_path / "a.lock") for _ in range(2)] == [False, False]
    assert made == ["fit"] and (tmp_path / "a.lock").exists()


def test_the_lock_of_an_ended_process_on_this_machine_is_void(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_LAPSE_SECONDS", 1e6)
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        write(tmp_path / "a.lock/holder.beat", f"{compiling._process_table()} {ended.pid} 1.0")
    turns = compiling.Turns()
    assert [turns.take(tmp_path / "a.lock") for _ in range(2)] == [False, True]
    turns.release()


def test_the_lock_of_a_process_that_died_lapses(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_LAPSE_SECONDS", 0.3)
    write(tmp_path / "a.lock/holder.beat", "1")
    turns = compiling.Turns()
    assert [turns.take(tmp_path / "a.lock") for _ in range(2)] == [False, True]
    turns.release()
