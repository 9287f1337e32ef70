"""Schedulers' replies as their manuals give them, and the worker jobs that are kept on misbehaving queues."""

import json
import os
import re
import subprocess
import sys
import threading
import time

import pytest
from support.studies import PACED, command, run, study, write

from mcstudy import InputError, RunError
from mcstudy.engine.backends.batch.fleet import Fleet
from mcstudy.engine.backends.batch.profile import read_profile
from mcstudy.engine.backends.batch.queue import Queue, QueueError
from mcstudy.store import claim
from mcstudy.store.folder import RunFolder

BEFORE = "Welcome to Example3, login4\n2026.12\n--> 15 nodes are down\n"
AFTER = "Your project has 4000 hours left.\n"
REPLIES = [
    ("slurm", "Submitted batch job 731", "731"),
    ("slurm", "Submitted batch job 731 on cluster east2", "-M east2 731"),
    ("slurm", "731;east2", "-M east2 731"),
    ("pbs", "731.pbs01.example.org", "731.pbs01.example.org"),
    ("pbs", "731", "731"),
    ("sge", 'Your job 731 ("mcsw12") has been submitted', "731"),
    ("lsf", "Job <731> is submitted to default queue <normal2>.", "731"),
    ("htcondor", "Submitting job(s).\n1 job(s) submitted to cluster 731.", "731"),
]
LISTINGS = {
    "slurm": """\
CLUSTER: east2
1   {w}  RUNNING     None
2   {w}  PENDING     ReqNodeNotAvail, Reserved for maintenance
3   {w}  PENDING     launch failed requeued held
4   {w}  SUSPENDED   None
5   {w}  COMPLETING  None
6   other RUNNING    None
""",
    "pbs": """
pbs01:
                                                            Req'd  Req'd   Elap
Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time
--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----
1.pbs01.exampl* ann      workq    {w}  20451   1   4    8gb 01:00 R 00:02
2.pbs01         ann      workq    {w}    --    1   4    8gb 01:00 Q   --
3.pbs01         ann      workq    {w}    --    1   4    8gb 01:00 H   --
4.pbs01         ann      workq    {w}  20452   1   4    8gb 01:00 S 00:01
5.pbs01         ann      workq    {w}  20453   1   4    8gb 01:00 C 00:09
""",
    "sge": """\
job-ID  prior   name       user  state submit/start at     queue        slots ja-task-ID
-----------------------------------------------------------------------------------------
      1 0.55500 {w} ann   r     12/01/2026 10:00:00 all.q@node1  4
      2 0.00000 {w} ann   qw    12/01/2026 10:00:00              4
      3 0.00000 {w} ann   Eqw   12/01/2026 10:00:00              4
      4 0.55500 {w} ann   S     12/01/2026 10:00:00 all.q@node1  4
      5 0.55500 {w} ann   dr    12/01/2026 10:00:00 all.q@node1  4
""",
    "lsf": """\
JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME
1       ann     RUN   normal     login1      4*node1     {w} Dec  1 10:00
2       ann     PEND  normal     login1         -        {w} Dec  1 10:00
3       ann     PSUSP normal     login1                  {w} Dec  1 10:00
4       ann     SSUSP normal     login1      4*node2     {w} Dec  1 10:00
5       ann     EXIT  normal     login1      4*node3     {w} Dec  1 10:00
""",
    "htcondor": """\
1.0 {w} 2 undefined
2.0 {w} 1 undefined
3.0 {w} 5 Job has gone over memory limit of 2048 megabytes.
4.0 {w} 7 undefined
5.0 {w} 3 undefined
""",
}


@pytest.fixture
def program(in_tmp, monkeypatch):
    """Writes a stand-in for a scheduler's command, which notes its arguments. The real ones are out of reach."""
    monkeypatch.setenv("PATH", str(in_tmp / "bin"))

    def make(name, prints="", status=0):
        write(in_tmp / f"{name}.txt", prints)
        text = f'#!/bin/sh\necho "$*" >> {in_tmp}/{name}.calls\n/bin/cat {in_tmp}/{name}.txt\nexit {status}\n'
        write(in_tmp / "bin" / name, text).chmod(0o755)
        return in_tmp / f"{name}.calls"

    return make


def queue_of(scheduler):
    queue = Queue(RunFolder("out"), scheduler)
    queue.open()
    return queue


@pytest.mark.parametrize(("scheduler", "reply", "cancelled"), REPLIES)
def test_a_jobs_id_is_found_among_notices(scheduler, reply, cancelled, program, in_tmp):
    queue = queue_of(scheduler)
    program(queue.scheduler.submit, f"{BEFORE}{reply}\n{AFTER}")
    calls = program(queue.scheduler.cancel)
    assert queue.submit(write(in_tmp / "job.sh", "")) == "731"
    queue.cancel(["731"])
    assert calls.read_text().strip() == cancelled


@pytest.mark.parametrize("scheduler", LISTINGS)
def test_each_state_is_read(scheduler, program):
    queue = queue_of(scheduler)
    program(queue.scheduler.listing.split()[0], BEFORE + LISTINGS[scheduler].format(w=queue.names["worker"]) + AFTER)
    phases = {job.id: job.phase.value for job in queue.jobs()}
    assert phases == {"1": "running", "2": "waiting", "3": "stuck", "4": "suspended"}


def test_lsfs_empty_queue_is_no_failure_and_a_pbs_successor_is_not_stuck(program):
    program("bjobs", "No unfinished job found", 255)
    assert queue_of("lsf").jobs() == []
    lines = LISTINGS["pbs"].format(w=(queue := queue_of("pbs")).names["driver"]).splitlines()
    program("qstat", f"{lines[5]}\n{lines[7]}")
    assert [job.phase.value for job in queue.jobs()] == ["running", "waiting"]


class Site(Queue):
    """A Slurm in memory, with a clock of its own."""

    def __init__(self, hidden=False, deaf=False, unnumbered=False, state="PENDING Priority"):
        super().__init__(RunFolder("out"), "slurm")
        self.hidden, self.deaf, self.unnumbered, self.state = hidden, deaf, unnumbered, state
        self.live, self.refusals, self.submitted, self.most, self.now = {}, [], 0, 0, 0.0
        profile = read_profile({"scheduler": "slurm", "poll_seconds": 5, "workers": {"max_jobs": 3}})
        self.fleet = Fleet(self, profile, write(self._folder.path / "job.sh", ""), lambda: self.now)

    def _call(self, words, *_):
        def reply(text, status=0):
            return subprocess.CompletedProcess(words, status, *((text, "") if not status else ("", text)))

        if words[0] == "squeue":
            lines = [] if self.hidden else [f"{k} {self.names['worker']} {state}" for k, state in self.live.items()]
            return reply("not on compute nodes", 1) if self.deaf else reply("\n".join(lines))
        if words[0] == "scancel":
            self.live = {k: state for k, state in self.live.items() if str(k) not in words}
            return reply("")
        refusal = self.refusals.pop() if self.refusals else ""
        if not refusal or "timed out on" in refusal:
            self.submitted += 1
            self.live[self.submitted] = self.state
            self.most = max(self.most, len(self.live))
        return (
            reply(refusal, 1)
            if refusal
            else reply("OK" if self.unnumbered else f"Submitted batch job {self.submitted}")
        )

    def wait(self, seconds, workers=0):
        for _ in range(seconds):
            self.now += 1
            self.fleet.tend(1e9, workers)


@pytest.mark.parametrize("habit", ["hidden", "deaf", "unnumbered"])
@pytest.mark.parametrize("refusal", ["", "Socket timed out on send/recv operation", "QOSMaxSubmitJobPerUserLimit"])
def test_there_are_never_more_jobs_than_allowed(habit, refusal, in_tmp):
    site = Site(**{habit: True})
    site.refusals = [refusal] * 2
    site.wait(600, workers=1)
    assert site.most == len(site.live) == 3


def test_a_submission_that_timed_out_in_vain_is_made_again(in_tmp):
    site = Site()
    site.refusals = ["Socket timed out, in vain"] * 4
    site.wait(600)
    assert site.most == len(site.live) == 3


def test_jobs_that_never_appear_stop_the_run_and_are_cancelled(in_tmp):
    site = Site(hidden=True)
    with pytest.raises(RunError, match="never appeared in `squeue`"):
        site.wait(100)
    site.fleet.close()
    assert site.submitted == 3 and not site.live


def test_a_deaf_queue_is_explained_and_its_workers_are_still_replaced(in_tmp):
    site = Site(deaf=True)
    site.wait(300)
    assert "`squeue` fails: not on compute nodes" in site.fleet.trouble
    site.wait(10, workers=3)
    site.wait(10)
    assert (site.submitted, site.most) == (6, 3)


def test_held_workers_are_replaced_but_not_for_ever(in_tmp):
    site = Site(state="PENDING JobHeldAdmin")
    with pytest.raises(RunError, match="without finishing a block.*JobHeldAdmin"):
        site.wait(600)
    assert site.submitted > site.most == 3


def test_only_a_lasting_refusal_stops_the_run(in_tmp):
    site = Site()
    site.refusals = ["Unable to contact slurm controller"] * 12
    site.wait(100)
    assert "Unable to contact" in site.fleet.trouble and site.refusals
    site.wait(600)
    assert len(site.live) == 3 and "Priority" in site.fleet.trouble
    site = Site()
    site.refusals = ["Invalid partition name specified"] * 12
    with pytest.raises(QueueError, match="Invalid partition"):
        site.wait(20)


def test_a_driver_on_a_node_without_the_commands_says_so(program, cli, in_tmp):
    program("qsub", "731.server")
    cli("submit", write(in_tmp / "paced.py", PACED), "--cluster", "pbs", "--out", "out")
    assert "`qstat` cannot be run" in cli("status", "out")
    (in_tmp / "bin/qsub").unlink()
    subprocess.run(["/bin/bash", "out/jobs/driver.sh"], env=os.environ | {"PBS_JOBID": "731.server"})
    assert "`qsub` is not on the node" in cli("status", "out")


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_claim_is_judged_by_its_heartbeat_whatever_the_clocks_say(skew, tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "_WATCHED", 0.6)
    run(study(), tmp_path)
    stopped = threading.Event()

    def beat(file):
        other = {"host": "node7", "pid": 1, "born": 0, "shard": None, "beat": time.monotonic()}
        os.utime(write(tmp_path / "beat", json.dumps(other)), (time.time() + skew,) * 2)
        (tmp_path / "beat").replace(tmp_path / "claims" / file)

    def live():
        while not stopped.wait(0.1):
            beat("live.json")

    beat("live.json")
    (heart := threading.Thread(target=live)).start()
    try:
        with pytest.raises(InputError, match="node7"):
            run(study(), tmp_path)
    finally:
        stopped.set()
        heart.join()
    (tmp_path / "claims/live.json").unlink()
    beat("dead.json")
    run(study(), tmp_path)
    assert not list(tmp_path.glob("claims/*.json"))


def test_a_read_only_folder_is_shown_and_never_gives_a_traceback(in_tmp):
    run(study(), "out")
    if subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode:
        pytest.skip("a read-only mount needs root")
    script = f"""mount --bind out out && mount -o remount,ro,bind out || exit
        for words in "report out" "cancel out" "status out" "merge out" "export out"; do
            {sys.executable} -m mcstudy $words; echo "status $?"
        done"""
    said = subprocess.run(["unshare", "-m", "bash", "-c", script], capture_output=True, text=True)
    assert re.findall(r"status (\d)", said.stdout) == list("20022"), said.stderr
    assert "Traceback" not in said.stderr and "--out" in said.stderr


def test_a_redirected_table_keeps_its_rules_and_greek_letters(in_tmp):
    run(study(methods={"ν": lambda x: x.mean(), "m": lambda x: x[0]}), "out")
    printed = command("table", "out", env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="utf-8").stdout
    assert "ν" in printed and "───" in printed
