"""A real one-node Slurm."""

import os
import re
import shutil
import socket
import ssl
import subprocess
import tempfile
from pathlib import Path

import pytest
from support.studies import PACED, assert_same, command, run, stored_bytes, wait_for, write

from mcstudy.base import kernel_cache

SCRIPT = Path(__file__).parents[2] / "cluster/test-slurm.sh"


@pytest.fixture(scope="module")
def profile():
    if os.getuid() or not shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin"):
        pytest.skip("the test Slurm needs root, and `cluster/test-slurm.sh install`")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, pytest.MonkeyPatch.context() as patch:
        subprocess.run([SCRIPT, "start", folder], check=True, stdout=subprocess.DEVNULL)
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        yield Path(folder, "profile.toml")
        subprocess.run([SCRIPT, "stop", folder], check=True)


def jobs(prefix=""):
    listing = subprocess.check_output(["squeue", "--all", "-h", "-o", "%i %j %T"], text=True)
    return [id for id, name, state in map(str.split, listing.splitlines()) if f"{name[:4]} {state}".startswith(prefix)]


def wait_for_cube(folder):
    wait_for(lambda: not jobs(), 400, 0.5)
    assert (folder / "cube.nc").exists(), [log.read_text() for log in folder.glob("jobs/logs/*")]


def test_the_main_job_through_submit_equals_the_local_run(profile, in_tmp, cli, monkeypatch):
    local = run("local-level", "local", replications=60)
    out = in_tmp / "it's a $run"
    monkeypatch.setenv("MCSTUDY_CACHE_DIR", str(kernel_cache.cache_root()))  # Saves compiling again.
    assert "Submitted" in cli("submit", "local-level", "--cluster", profile, "--out", out, "--replications", 60)
    wait_for_cube(out)
    assert_same(out, local)
    assert "complete" in cli("status", out)
    assert any("tls://" in log.read_text() for log in out.glob("jobs/logs/*"))


def test_a_sweep_survives_cancelled_jobs_and_time_limits(profile, in_tmp, cli, monkeypatch):
    plain, out = run(write(in_tmp / "paced.py", PACED), "plain"), in_tmp / "out"
    short = write(in_tmp / "short.toml", profile.read_text().replace("00:30:00", "00:00:35"))
    monkeypatch.setenv("PACE", "0.07")
    cli("submit", "paced.py", "--cluster", short, "--out", out)
    for victims in ("mcsw RUNNING", "mcsd RUNNING"):
        enough = stored_bytes(out) + 3000
        wait_for(lambda enough=enough: stored_bytes(out) > enough, 200)
        assert "driver: RUNNING" in cli("status", out)
        subprocess.run(["scancel", wait_for(lambda victims=victims: jobs(victims))[0]], check=True)
    wait_for_cube(out)
    assert_same(out, plain)
    assert any("The time limit is near" in log.read_text() for log in out.glob("jobs/logs/*"))


def test_the_scheduler_wants_its_private_keys_and_cancel_ends_every_job(profile, in_tmp, cli, monkeypatch):
    plain, out = run(write(in_tmp / "paced.py", PACED), "plain", replications=50), in_tmp / "out"
    monkeypatch.setenv("PACE", "1")
    cli("submit", "paced.py", "--cluster", profile, "--out", out, "--replications", 50)
    script = wait_for(lambda: "".join(file.read_text() for file in out.glob("jobs/worker-*.sh")))
    assert {oct(path.stat().st_mode)[-3:] for path in out.glob("jobs/tls-*/*")} == {"600"}
    context = ssl.create_default_context(cafile=next(out.glob("jobs/tls-*/cert.pem")))
    context.check_hostname = False
    with (
        socket.create_connection(("127.0.0.1", int(re.search(r"tls://127.0.0.1:(\d+)", script)[1])), 30) as raw,
        pytest.raises(OSError, match="(?i)certificate|eof|reset"),
        context.wrap_socket(raw, suppress_ragged_eofs=False) as keyless,
    ):
        keyless.recv(1)
    assert "already driving" in command("submit", "paced.py", "--cluster", profile, "--out", out, status=2).stderr
    assert "Cancelled" in cli("cancel", out)
    wait_for(lambda: not jobs(), 60, 0.5)
    assert not (out / "cube.nc").exists()
    monkeypatch.delenv("PACE")
    assert_same(run("paced.py", out, replications=50, cluster=profile), plain)


def test_a_site_with_a_banner_and_a_controller_that_often_times_out(profile, in_tmp, cli, monkeypatch):
    plain, out = run(write(in_tmp / "paced.py", PACED), "plain"), in_tmp / "out"
    wrapper = f"""\
        #!/bin/sh
        echo "Welcome to Example3"
        if mkdir {in_tmp}/failed 2>/dev/null; then echo "sbatch: error: Socket timed out on send/recv" >&2; exit 1; fi
        rmdir {in_tmp}/failed
        echo "$*" >> {in_tmp}/submitted
        {shutil.which("sbatch")} "$@" && echo "12 days until maintenance"
    """
    write(in_tmp / "bin/sbatch", wrapper).chmod(0o755)
    monkeypatch.setenv("PATH", f"{in_tmp}/bin:{os.environ['PATH']}")
    cli("submit", "paced.py", "--cluster", profile, "--out", out)
    wait_for_cube(out)
    assert_same(out, plain)
    assert 1 <= (in_tmp / "submitted").read_text().count("worker-") <= 2


def test_workers_that_never_start_end_the_chain_with_the_reason(profile, in_tmp, cli):
    text = profile.read_text().replace("[workers]", '[workers]\nqueue = "closed"')
    closed = write(in_tmp / "closed.toml", text.replace("00:30:00", "00:00:30"))
    out = in_tmp / "out"
    cli("submit", write(in_tmp / "paced.py", PACED), "--cluster", closed, "--out", out)
    wait_for(lambda: re.search(r"why .*PENDING: PartitionDown", cli("status", out)), pause=1)
    assert len(jobs("mcsw")) <= 2
    wait_for(lambda: not jobs(), 200, 0.5)
    assert re.search("3 driver jobs in a row stored nothing.*PartitionDown", cli("status", out))
