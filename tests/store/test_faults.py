"""Real processes and real faults. Each ends in the cube of an undisturbed run."""

import os
import resource
import signal
import time

import numpy as np
import pytest
from support.studies import PACED, assert_same, command, is_gone, run, start, stored_bytes, wait_for, write

from mcstudy import InputError
from mcstudy.store.contents import scan
from mcstudy.store.folder import RunFolder

SLOW = os.environ | {"PACE": "0.01"}


@pytest.fixture
def paced(in_tmp):
    """The undisturbed cube of paced.py."""
    return run(write(in_tmp / "paced.py", PACED), "plain")


@pytest.fixture
def driver(paced, in_tmp):
    """Starts a slow run on two workers, and returns once it has stored something more."""
    started = []

    def launch():
        before = stored_bytes(in_tmp / "out")
        started.append(start("run", "paced.py", "--out", "out", "--workers", 2, "--block-size", 10, env=SLOW))
        wait_for(lambda: stored_bytes(in_tmp / "out") > before + 3000)
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            process.kill()
        process.communicate()


def replications(folder):
    return sum(record.stop - record.start for record in scan(RunFolder(folder)).records)


def test_a_driver_killed_at_random_moments_loses_only_blocks_in_flight(paced, driver, in_tmp):
    for pause in np.random.default_rng(1).uniform(0, 0.5, 3):
        process = driver()
        time.sleep(pause)
        workers = process.children(recursive=True)
        process.kill()
        process.wait()
        assert workers
        wait_for(lambda workers=workers: all(map(is_gone, workers)), 10)
    assert 0 < replications("out") < 1000
    assert_same(run("paced.py", "out"), paced)
    assert replications("out") == 1000


def test_ctrl_c_stops_plainly_and_leaves_no_worker(paced, driver):
    process = driver()
    workers = process.children(recursive=True)
    process.send_signal(signal.SIGINT)
    message = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and "the same command resumes" in message and "Traceback" not in message
    assert all(map(is_gone, workers))
    assert_same(run("paced.py", "out"), paced)


def test_a_driver_killed_in_the_final_merge(in_tmp):
    write(in_tmp / "wide.py", PACED.replace("[5, 9]", "range(1, 600)"))
    process = start("run", "wide.py", "--out", "out", "--workers", 1, "--replications", 2)
    wait_for(lambda: list(in_tmp.glob("out/.mcstudy-tmp-*cube.nc")), pause=0.001)
    process.kill()
    process.communicate()
    assert not (in_tmp / "out/cube.nc").exists()
    assert_same(run("wide.py", "out", replications=2), run("wide.py", "plain", replications=2))
    assert not list(in_tmp.glob("out/.mcstudy-tmp-*"))


def test_the_run_goes_on_when_workers_are_killed_and_listens_on_loopback_only(paced, driver, in_tmp):
    process = driver()
    workers = process.children(recursive=True)
    listening = [c.laddr.ip for p in (process, *workers) for c in p.net_connections() if c.status == "LISTEN"]
    assert set(listening) <= {"127.0.0.1"}
    for worker in workers:
        worker.kill()
    assert process.wait(120) == 0
    assert_same(in_tmp / "out", paced)


def test_a_second_driver_is_refused_and_status_and_cancel_work(paced, driver, cli):
    process = driver()
    process.suspend()
    assert "Another driver" in command("run", "paced.py", "--out", "out", status=2).stderr
    status = cli("status", "out")
    assert "running" in status and "of 1,000 replications" in status and "time left" in status
    process.resume()
    assert "Cancelled 1 driver" in cli("cancel", "out")
    assert process.wait(60) == 1
    assert_same(run("paced.py", "out"), paced)


def test_the_claim_of_a_dead_driver_on_another_host_lapses(paced, in_tmp):
    claim = write(in_tmp / "plain/claims/other.json", '{"host": "node7", "pid": 1, "born": 0, "shard": null}')
    with pytest.raises(InputError, match="node7"):
        run("paced.py", "plain")
    os.utime(claim, (time.time() - 300,) * 2)
    assert_same(run("paced.py", "plain"), paced)


@pytest.mark.parametrize("seed", range(6))
def test_a_damaged_part_is_found_and_recomputed(paced, in_tmp, seed, capsys):
    run("paced.py", "out", block_size=50, shard="1/1")
    (part,) = in_tmp.glob("out/parts/*.part")
    data = bytearray(part.read_bytes())
    at = np.random.default_rng(seed).integers(2000, len(data) - 2000)
    data[at] ^= 1
    part.write_bytes(data[:at] if seed % 3 == 0 else data)
    assert replications("out") < 1000
    assert_same(run("paced.py", "out"), paced)
    assert "damaged" in capsys.readouterr().err
    assert replications("out") == 1000


@pytest.mark.parametrize(("limit", "file"), [(20_000, ".part"), (48_000, "cube.nc")])
def test_a_write_that_fails_stops_plainly_with_the_parts_whole(paced, in_tmp, limit, file):
    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    arguments = ["run", "paced.py", "--out", "out", "--workers", 1, "--block-size", 50]
    message = command(*arguments, status=1, preexec_fn=cap).stderr
    assert f"{file}: File too large" in message and "Traceback" not in message
    assert replications("out") and not scan(RunFolder("out")).damaged
    assert not (in_tmp / "out/cube.nc").exists()
    assert_same(run("paced.py", "out"), paced)
