import ctypes
import time
import warnings

import numpy as np
import pytest
from support.studies import assert_same, command, run, study, write

import mcstudy
from mcstudy import RunError

FRAGILE = """
import mcstudy

def fragile(x):
    if x[0] > 1:
        raise ValueError(f"too large: {x[0]}")
    return x[0]

experiment = mcstudy.Experiment("fragile", {"n": [5, 9]}, lambda rng, n: rng.normal(size=n), {"f": fragile}, 40, 3)
"""


def first(x):
    return x[0]


def test_failures_and_warnings_are_counted_and_other_methods_go_on(tmp_path):
    def fragile(x):
        if x[0] > 1:
            raise ValueError(f"too large: {x[0]}")
        if x[0] < -1:
            warnings.warn("rather small", stacklevel=1)
        return x[0]

    cube = run(study(methods={"fragile": fragile, "first": first}), tmp_path)
    drawn, kept = (cube.estimate.sel({"method": name}).values for name in ("first", "fragile"))
    np.testing.assert_array_equal(kept, np.where(drawn > 1, np.nan, drawn))
    table = mcstudy.table(tmp_path, measures=["mean"], where={"method": "fragile"})
    assert table.to_pandas()["n.1"].tolist() == (drawn <= 1).sum(axis=1).tolist()
    text = " ".join(table.render().split())
    assert text.count("too large") == 1 and text.count("rather small") == 1
    assert f"{(drawn > 1).sum()} " in text


def test_a_failed_sample_fails_every_method_and_is_not_redrawn(tmp_path):
    def draw(rng, n):
        x = rng.normal(size=n)
        return x if x[0] < 1 else 1 // 0

    drawn = run(study(methods={"first": first}), tmp_path / "a").estimate.values
    kept = run(study(dgp=draw, methods={"first": first}), tmp_path / "b").estimate.values
    np.testing.assert_array_equal(kept, np.where(drawn >= 1, np.nan, drawn))


def test_one_bad_replication_does_not_fail_its_batch(tmp_path):
    @mcstudy.batched
    def fragile(x):
        assert (x[:, 0] <= 1).all()
        return {"estimate": x[:, 0], "failure": ["small" * int(value < -1) for value in x[:, 0]]}

    cube = run(study(methods={"fragile": fragile, "first": first}), tmp_path)
    drawn, kept = (cube.estimate.sel({"method": name}).values for name in ("first", "fragile"))
    np.testing.assert_array_equal(kept, np.where(abs(drawn) > 1, np.nan, drawn))


def test_a_function_that_always_fails_stops_a_long_run_with_its_traceback(tmp_path):
    def broken(x):
        return x.maen()

    with pytest.raises(RunError, match=r"(?s)in broken\n.*x\.maen\(\).*AttributeError") as stopped:
        run(study(methods={"broken": broken}, replications=10**8), tmp_path)
    assert "mcstudy/engine" not in str(stopped.value)
    assert run(study(methods={"broken": first}), tmp_path).estimate.notnull().all()


@pytest.mark.parametrize("how", ["crash", "hang"])
def test_a_crash_or_a_hang_costs_one_replication(how, tmp_path):
    plain = run(study(methods={"first": first, "other": first}), tmp_path / "plain")
    worst = plain.estimate.max().item()

    def deadly(x):
        if x[0] == worst:
            time.sleep(600) if how == "hang" else ctypes.string_at(0)
        return x[0]

    cube = run(study(methods={"first": deadly, "other": first}), tmp_path / "out", workers=2, timeout=2)
    lost = (plain.estimate == worst) & (plain.method == "first")
    assert_same(cube[["estimate"]], plain[["estimate"]].where(~lost))
    assert ("SIGSEGV" if how == "crash" else "TimeoutError") in mcstudy.table(cube).render()


def test_an_interruption_inside_a_kernel_stops_the_run_and_fails_nothing(tmp_path, monkeypatch):
    def method(x, replication):
        if replication == 3 and hasattr(time, "interrupted"):
            raise SystemError("returned a result with an exception set") from KeyboardInterrupt()
        return x[0]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(time, "interrupted", True, raising=False)
        run(study(methods={"m": method}, replications=6), tmp_path)
    assert run(study(methods={"m": method}, replications=6), tmp_path)["estimate"].notnull().all()


def test_replay_lists_failures_and_reruns_any_replication(cli, tmp_path):
    cube = run(write(tmp_path / "fragile.py", FRAGILE), "out")
    assert f"failed in {cube.estimate.isnull().sum().item()} replications" in cli("replay", "out")
    values = cube.estimate.sel({"n": 9, "method": "f"}).dropna("replication")
    again = cli("replay", "out", "--set", "n=9", "--replication", values.replication[-1].item())
    assert f"estimate = {values[-1].item()}" in again
    debugged = command("replay", "out", "--failure", 1, "--pdb", input="p 'at', x[0] > 1\nq\n", status=1)
    assert "ValueError: too large" in debugged.stdout and "('at', np.True_)" in debugged.stdout
