"""Without the private parts of Numba, NumPy and Dask, the same draws come by the public way."""

import os
import random
import subprocess
import sys

import numpy as np
from distributed.comm import inproc
from support.studies import assert_same, run, study

SCRIPT = """
import sys, numba, numpy as np, numba.core.codegen, numba.core.cpu, mcstudy.base.streams
if sys.argv[1] == "public":
    del numba.core.codegen.JITCodeLibrary, numba._helperlib
    options, numba.core.cpu.CPUTargetOptions = numba.core.cpu.CPUTargetOptions, object
    mcstudy.base.streams.MOVES_IN_PLACE = False
from mcstudy.base import numba_internals
from mcstudy.kernels import jit, make_streams, stream
if sys.argv[1] == "public":
    numba.core.cpu.CPUTargetOptions = options
assert len(numba_internals.leaf_options(False)) == (0 if sys.argv[1] == "public" else 2)

@jit
def draws(streams):
    return stream(streams, 2).random(), stream(streams, 0).random()

streams = make_streams(7, 3)
print(draws(streams), stream(streams, 1).spawn(1)[0].random())
seeds = (b"abcd", b"abce") * 2
probes = [numba_internals.seed_generators(seed) or numba_internals.probe_generators() for seed in seeds]
assert probes[0] == probes[2] != probes[1]
"""


def test_the_public_ways_give_the_same_draws(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"MCSTUDY_CACHE_DIR": str(tmp_path / "cache")}
    private, public = (
        subprocess.check_output([sys.executable, tmp_path / "script.py", way], text=True, env=environment)
        for way in ("private", "public")
    )
    assert private == public and private.startswith("(0.")


def test_local_workers_start_without_dasks_private_address(tmp_path, monkeypatch):
    manager = inproc.global_manager
    monkeypatch.delattr(manager, "_ip")
    monkeypatch.setattr(inproc.Manager, "ip", "127.0.0.1")
    assert_same(run(study(), tmp_path / "two", workers=2), run(study(), tmp_path / "one"))
    assert not hasattr(manager, "_ip")


def test_without_pythons_private_entropy_an_unseeded_setup_shows_on_resuming(tmp_path, monkeypatch):
    unseeded = study(setup=lambda: np.random.default_rng().random(), methods={"m": lambda x, setup: setup})
    assert "cannot be reproduced" in run(unseeded, tmp_path / "private").run_warnings
    monkeypatch.setattr("mcstudy.engine.worker.audit.random", type(random)("random"))
    assert run(unseeded, tmp_path / "public").run_warnings == "[]"
    assert "cannot be reproduced" in run(unseeded, tmp_path / "public", replications=50).run_warnings
