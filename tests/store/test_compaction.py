"""A finished run stores each result once, and can still do all that an unfinished one can."""

import errno
import itertools
import os
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from support.studies import assert_same, run, study

import mcstudy
from mcstudy import InputError, RunError
from mcstudy.store.contents import scan
from mcstudy.store.folder import RunFolder
from mcstudy.store.inventory import Inventory


def awkward(x, n):
    if x[0] > 1:
        raise ValueError(f"{x[0]} is too large")
    if x[1] > 1:
        warnings.warn("large", stacklevel=1)
    return {"estimate": x.mean(), "path": x, "named": pd.Series(x[:2], ["b", "a"] if n == 5 else ["a", "c"])}


AWKWARD = {"methods": {"awkward": awkward, "mean": lambda x: x.mean()}, "dims": {"path": "t"}}


def computed_again(experiment, out, capsys, **settings):
    capsys.readouterr()
    cube = run(experiment, out, progress=True, **settings)
    return cube, "every replication was stored already" not in capsys.readouterr().err


@pytest.mark.parametrize(
    "design",
    [
        {"grid": {"n": [1]}, "replications": 200_000, "methods": {"m": mcstudy.batched(lambda x: x[:, 0])}},
        {"grid": {"n": [2, 100]}, "replications": 3000, "methods": {"m": lambda x: x}},
        {"grid": {"n": [4], "k": range(50)}, "methods": {"m": lambda x: dict(zip("abcd", x, strict=True))}},
    ],
    ids=["one number", "padded", "many cells"],
)
def test_a_finished_run_takes_little_more_than_its_values(design, tmp_path):
    cube = run(study(**{"replications": 1000} | design), tmp_path)
    raw = 8 * sum(int(cube[name].count()) for name in cube.data_vars if name != "run_status")
    assert sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file()) < 1.1 * raw


def test_what_a_smaller_request_leaves_out_is_kept(tmp_path, capsys):
    whole = run(study(**AWKWARD), tmp_path / "out")
    fewer = study(**AWKWARD | {"methods": {"awkward": awkward}})
    for k, settings in enumerate([{"replications": 7}, {"factors": {"n": [9]}, "replications": 23}]):
        cube, computed = computed_again(fewer, tmp_path / "out", capsys, **settings)
        assert_same(cube, run(fewer, tmp_path / str(k), **settings))
        assert not computed
    cube, computed = computed_again(study(**AWKWARD), tmp_path / "out", capsys)
    assert_same(cube, whole)
    assert not computed and not list(tmp_path.glob("out/parts/*"))


def test_a_kill_at_any_step_of_compaction_loses_nothing(tmp_path, monkeypatch, capsys):
    """The folder is copied before each change to it, which is what a kill at that moment would leave."""
    experiment, out, numbers = study(**AWKWARD), tmp_path / "out", itertools.count()
    whole, before = run(experiment, tmp_path / "plain"), run(experiment, out)
    failed = int((before.run_status.sel(method="awkward") > 1).sum())

    def copying(usual):
        def call(path, *arguments, **options):
            if "claims" not in Path(path).parts:
                shutil.copytree(out, tmp_path / f"killed-{next(numbers)}", ignore=shutil.ignore_patterns("claims"))
            return usual(path, *arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(os, name, copying(getattr(os, name)))
        run(experiment, out, replications=50, factors={"n": [5]})
        run(experiment, out, replications=20)
    states = list(tmp_path.glob("killed-*"))
    assert len(states) > 10 and failed
    for state in states:
        cube, computed = computed_again(experiment, state, capsys)
        assert_same(cube, whole)
        assert not computed
        with scan(RunFolder(state)) as found:
            stored = Inventory(RunFolder(state).read(), found.records)
            assert sum(count for _, count in stored.all_standing()) == failed


def test_a_damaged_cube_is_noticed_and_only_what_it_lost_is_computed(tmp_path, capsys):
    whole = run(study(), tmp_path)
    data = bytearray((tmp_path / "cube.nc").read_bytes())
    data[data.index(whole.estimate.sel(n=9).values.tobytes()) + 11] ^= 1
    (tmp_path / "cube.nc").write_bytes(data)
    with pytest.raises(InputError, match="damaged at n=9"):
        mcstudy.table(tmp_path)
    assert_same(run(study(), tmp_path, progress=True), whole)
    assert "40 of 80 replications are stored already" in capsys.readouterr().err
    (tmp_path / "cube.nc").write_bytes(data[:5000])
    assert_same(run(study(), tmp_path), whole)


def test_shards_grow_a_finished_run_and_a_finished_run_is_merged_elsewhere(tmp_path):
    experiment, out = study(**AWKWARD), tmp_path / "out"
    run(experiment, out, replications=15)
    for shard in ("1/2", "2/2"):
        run(experiment, out, shard=shard)
    mcstudy.merge(out)
    for _ in range(2):
        mcstudy.merge(tmp_path / "copy", [out])
    assert_same(tmp_path / "copy", run(experiment, tmp_path / "plain"))


def test_a_cube_that_windows_holds_open_stops_the_run_plainly(tmp_path, monkeypatch):
    before = run(study(), tmp_path)

    def refusing(usual):
        def call(*paths, **options):
            if any(Path(path) == tmp_path / "cube.nc" for path in paths):
                raise PermissionError(13, "The process cannot access the file")
            return usual(*paths, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(os, name, refusing(getattr(os, name)))
        for count in (40, 60):
            with pytest.raises(RunError, match="cube.nc.*Close it"):
                run(study(), tmp_path, replications=count)
    assert_same(tmp_path, before)
    assert run(study(), tmp_path, replications=60).sizes["replication"] == 60


def test_a_cube_is_not_discarded_for_a_fault_of_the_file_system(tmp_path, monkeypatch):
    before = run(study(), tmp_path)

    def stale(*_):
        raise OSError(errno.ESTALE, "")

    for step in ("open", "read"):
        with monkeypatch.context() as patch, pytest.raises(RunError, match="Cannot read"):
            patch.setattr(f"mcstudy.store.archive.Archive.{step}", stale)
            run(study(), tmp_path, replications=50)
    assert_same(tmp_path, before)
