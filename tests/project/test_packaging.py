"""A wheel built from the source archive, installed without extras in a clean environment, outside the checkout."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support.rendering import typeset
from support.studies import PACED, write

import mcstudy

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
BUNDLED = list(PROJECT["entry-points"]["mcstudy.experiments"])
SMALL = {
    "gh-power": ["kurtosis=1,2", "beta=0"],
    "nonstationary-factors": ["n=75", "n1=0", "nb=0"],
    "score-driven": ["T=250", "law=sine"],
    "term-structure": ["bonds=5,10", "noise=10"],
    "markov-switching": ["N=2,3"],
}


def call(*words, cwd):
    ended = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True, timeout=600)
    assert ended.returncode == 0, ended.stdout[-3000:] + ended.stderr[-3000:]
    return ended.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment's folder of commands."""
    folder = tmp_path_factory.mktemp("installed")
    shutil.copytree(
        ROOT, folder / "source", ignore=shutil.ignore_patterns(".*", "results", "*.egg-info", "__pycache__")
    )
    call(sys.executable, "-m", "build", "--outdir", "dist", "source", cwd=folder)
    call(sys.executable, "-m", "venv", "env", cwd=folder)
    call(folder / "env/bin/pip", "install", *folder.glob("dist/*.whl"), cwd=folder)
    return folder / "env/bin"


@pytest.mark.parametrize("name", BUNDLED)
def test_each_bundled_experiment_runs_and_its_tables_compile(installed, name, tmp_path):
    sets = [word for assignment in SMALL.get(name.removesuffix("-inferred"), ()) for word in ("--set", assignment)]
    table = call(
        installed / "mcstudy", "run", name, "--out=out", "--replications=4", "--workers=2", *sets, cwd=tmp_path
    )
    assert "4 replications" in " ".join(table.split())
    assert not list(installed.parent.rglob("*.nbi")), "kernels were cached inside the installation"
    documents = [mcstudy.table(tmp_path / "out", t.id).render("latex-document") for t in mcstudy.load(name).tables]
    for document in documents:
        assert "replications" in typeset(document, tmp_path)


def test_the_main_job_runs_without_make(installed, tmp_path):
    printed = call(installed / "python", "-m", "mcstudy_experiments.normality", "--replications", 20, cwd=tmp_path)
    assert all(f"Table {number}" in printed for number in "12345")
    assert call(installed / "mcstudy", "report", "results/runs/local-level", cwd=tmp_path)


def test_the_wheel_holds_its_data_files_and_a_missing_extra_is_named(installed, tmp_path):
    assert list(installed.parent.rglob("mcstudy/py.typed")) and list(
        installed.parent.rglob("mcstudy-*/licenses/LICENSE")
    )
    call(installed / "mcstudy", "new", "mine", cwd=tmp_path)
    with pytest.raises(AssertionError, match="`cluster` extra"):
        call(installed / "mcstudy", "submit", "mine.py", "--cluster", "slurm", cwd=tmp_path)


def test_another_package_adds_an_experiment(installed, tmp_path):
    write(tmp_path / "package/other_study.py", PACED)
    settings = """
        [project]
        name = "other-study"
        version = "1"
        entry-points."mcstudy.experiments".theirs = "other_study:experiment"
    """
    write(tmp_path / "package/pyproject.toml", settings)
    call(installed / "pip", "install", "./package", cwd=tmp_path)
    assert "theirs" in call(installed / "mcstudy", "list", cwd=tmp_path)
    assert "500" in call(installed / "mcstudy", "run", "theirs", "--workers", 2, cwd=tmp_path)
