import subprocess

import pytest
from support.studies import PACED, write

from mcstudy import InputError

DIRECTIVES = {"slurm": "#SBATCH", "pbs": "#PBS", "sge": "#$", "lsf": "#BSUB", "htcondor": "RequestMemory"}


@pytest.fixture(autouse=True)
def experiment(in_tmp):
    write(in_tmp / "paced.py", PACED)


@pytest.mark.parametrize("name", DIRECTIVES)
def test_a_dry_run_prints_each_schedulers_scripts_with_tls(name, cli, in_tmp):
    scripts = cli("submit", "paced.py", "--cluster", name, "--dry-run")
    assert DIRECTIVES[name] in scripts and "--tls-key" in scripts and "--lifetime" in scripts
    assert not (in_tmp / "results").exists()


def test_paths_stay_text_in_a_job_script(cli, in_tmp):
    out = in_tmp / "a b'; touch made; $(touch made) `touch made` é"
    (out / "jobs").mkdir(parents=True)
    scripts = cli("submit", "paced.py", "--cluster", "slurm", "--out", out, "--dry-run")
    script = scripts[: scripts.index("\nexec ")] + "\npwd"
    assert subprocess.check_output(["bash", "-c", script], text=True) == f"{out / 'jobs'}\n"
    assert not list(in_tmp.rglob("made"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('scheduler = "slrum"', "slurm"),
        ('scheduler = "slurm"\n[workers]\ncore = 2', "cores"),
        ('scheduler = "slurm"\n[workers]\nwalltime = "1h"', "02:30:00"),
        ('scheduler = "slurm"\n[workers]\nmin_jobs = 99', "max_jobs"),
        ('scheduler = "slurm"\nqueue = "a\\nb"', "one word"),
        ("scheduler: slurm", "TOML"),
    ],
)
def test_a_profile_is_checked_as_it_is_loaded(text, words, cli, in_tmp):
    with pytest.raises(InputError, match=words):
        cli("submit", "paced.py", "--cluster", write(in_tmp / "site.toml", text), "--dry-run")
