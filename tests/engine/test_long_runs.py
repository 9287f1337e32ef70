"""Retrying failures, and limits on time."""

import json
import os
import signal
import time

import numpy as np
import pytest
from support.studies import PACED, assert_same, run, start, study, wait_for, write

import mcstudy
from mcstudy import InputError, RunError
from mcstudy.engine.settings import Settings


def failing(kind):
    def mean(x):
        if x[0] > 0.5 and os.path.exists("broken"):
            raise kind("not now")
        return {"estimate": x.mean(), "statistic": x[0]}

    bootstrapped = mcstudy.Bootstrapped(mean, lambda x, rng: rng.permutation(x))
    return study(methods={"mean": bootstrapped, "first": lambda x: x[0]})


@pytest.mark.parametrize("kind", [MemoryError, ValueError])
def test_retrying_gives_the_undisturbed_run(kind, cli, in_tmp):
    right = run(failing(kind), "right")
    write(in_tmp / "broken", "")
    failed = run(failing(kind), "out")
    assert failed.estimate.isnull().any()
    assert_same(run(failing(kind), "out", retry_failed=True), failed)
    assert f"failures   {failed.estimate.isnull().sum().item()};" in cli("status", "out")
    (in_tmp / "broken").unlink()
    assert_same(run(failing(kind), "out"), right if kind is MemoryError else failed)
    assert_same(run(failing(kind), "out", retry_failed=True), right)
    assert "failures   0" in cli("status", "out")
    mcstudy.merge("out")
    assert_same(in_tmp / "out", right)


@pytest.mark.parametrize("how", [{"on_change": "recheck"}, {"on_change": "keep", "retry_failed": True}], ids=str)
def test_the_good_cells_are_kept_after_a_fix(how, tmp_path):
    before = run(study(methods={"m": lambda x: {"estimate": x[6], "at": time.time()}}), tmp_path)
    after = run(study(methods={"m": lambda x: {"estimate": x[min(6, len(x) - 1)], "at": time.time()}}), tmp_path, **how)
    assert before.estimate.sel(n=5).isnull().all() and after.estimate.notnull().all()
    assert_same(after.sel(n=9), before.sel(n=9))


def test_the_time_limit_covers_the_setup_and_is_not_for_good(in_tmp):
    experiment = study(setup=lambda n: time.sleep(600 * (n == 9 and os.path.exists("slow"))))
    write(in_tmp / "slow", "")
    cube = run(experiment, "out", timeout=0.3)
    assert cube.estimate.isnull().all("replication").values.ravel().tolist() == [False, True]
    assert "in the set-up: TimeoutError" in cube.mcstudy_outcomes
    (in_tmp / "slow").unlink()
    assert_same(run(experiment, "out"), run(study(), "right"))


def test_time_spent_suspended_does_not_count(in_tmp):
    source = """
        import pathlib, time, mcstudy
        def slow(u):
            if not pathlib.Path("began").exists():
                pathlib.Path("began").touch()
                for _ in range(40):
                    time.sleep(0.01)
            return u
        experiment = mcstudy.Experiment("s", {"n": [5]}, lambda rng: rng.random(), {"m": slow}, 2)
    """
    driver = start("run", write(in_tmp / "s.py", source), "--out", "out", "--workers", 1, "--timeout", 1.5)
    wait_for((in_tmp / "began").exists)
    time.sleep(0.15)
    job = [*driver.children(), driver]
    for number, pause in ((signal.SIGSTOP, 2), (signal.SIGCONT, 0)):
        for process in job[::-1]:
            process.send_signal(number)
        time.sleep(pause)
    assert "failed" not in driver.communicate(timeout=60)[1] and driver.returncode == 0


def test_a_run_that_is_out_of_time_has_an_even_share_of_each_cell(cli, in_tmp, monkeypatch):
    write(in_tmp / "paced.py", PACED.replace("[5, 9]", "[5, 9, 13, 17]"))
    monkeypatch.setenv("PACE", "0.005")
    assert "partial" in cli("run", "paced.py", "--out", "out", "--workers", 1, "--max-time", "2s").lower()
    cube = run("paced.py", "out", max_time=1)
    counts = cube.estimate.count("replication").values.ravel()
    assert 0 < counts.max() < 500 and np.ptp(counts) <= 0.25 * counts.max() + 5
    assert cube.mcstudy_missing == 2000 - counts.sum() and not (in_tmp / "out/cube.nc").exists()
    monkeypatch.delenv("PACE")
    assert_same(run("paced.py", "out", max_time="1h"), run("paced.py", "plain"))
    assert not (in_tmp / "out/partial.nc").exists()


def test_lengths_of_time():
    for words in (5400, "5400", "90m", "1h30m", "1.5 hours", "90 min", "01:30:00", "5400s"):
        assert Settings(max_time=words).seconds_allowed == 5400
    for words in ("soon", "0", "-5m", "30ms", "1:30", True, "nan"):
        with pytest.raises(InputError, match="`max_time` must be"):
            Settings(max_time=words)


def test_replay_returns_a_replication_or_raises_its_error(tmp_path):
    def fragile(x):
        return 1 // int(x[0] < 1) * x[0]

    dgp = lambda rng, n: mcstudy.Sample(rng.normal(size=n), 0.5)  # noqa: E731
    experiment = study(dgp=dgp, methods={"mean": lambda x: x.mean(), "fragile": fragile})
    cube = run(experiment, tmp_path)
    for source in (cube, tmp_path, experiment):
        found = mcstudy.replay(source, 17, factors={"n": 9}, method="mean")
        assert found.sample.mean() == found.results["mean"]["estimate"] == cube.estimate.values[1, 0, 17]
        assert found.truth == 0.5
    with pytest.raises(ZeroDivisionError, match="In replication") as raised:
        mcstudy.replay(cube)
    assert raised.value.replayed.sample[0] >= 1
    with pytest.raises(InputError, match=r"factors=\{'n': 5\}"):
        mcstudy.replay(cube, 3)
    with pytest.raises(RunError, match=r"mcstudy\.replay\("):
        run(study(methods={"m": lambda x: x.maen()}), tmp_path / ".hopeless")
    with pytest.raises(AttributeError):
        mcstudy.replay(tmp_path / ".hopeless")


def test_a_method_runs_only_where_it_applies(cli, tmp_path):
    methods = {"mean": lambda x: x.mean(), "seventh": lambda x: x[6]}
    full = run(study(methods=methods), tmp_path / "full")
    for rule in (lambda n: n > 6, {"n": [9]}):
        cube = run(study(methods=methods, only={"seventh": rule}), tmp_path / "out")
        assert_same(cube[["estimate"]], full[["estimate"]])
        assert cube.run_status.max("replication").values.tolist() == [[1, 0], [1, 1]] and cube.mcstudy_missing == 0
        assert json.loads(cube.mcstudy_request)["absent"] == {"seventh": [0]}
    assert "complete" in cli("status", tmp_path / "out")
    assert_same(run(study(methods=methods), tmp_path / "out"), full)


def test_a_resume_without_a_limit_does_not_hang_on_what_timed_out(tmp_path, monkeypatch):
    monkeypatch.setattr("mcstudy.engine.driver._RETRY_SECONDS", 0.1)
    experiment = study(grid={"n": [5]}, methods={"m": lambda x, replication: time.sleep(600 * (replication == 9)) or 1})
    run(experiment, tmp_path, timeout=0.2)
    assert "after 0.4 s" in run(experiment, tmp_path).mcstudy_outcomes
