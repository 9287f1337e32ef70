"""A wheel built from the source archive, installed without extras in a clean environment, outside the checkout."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support.studies import PACED, write

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
BUNDLED = list(PROJECT["entry-points"]["mcstudy.experiments"])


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
    call(folder / "env/bin/pip", "install", "--no-compile", *folder.glob("dist/*.whl"), cwd=folder)
    return folder / "env/bin"


def test_the_wheel_holds_every_file_and_lists_every_experiment(installed, tmp_path):
    (packages,) = installed.parent.glob("lib/python*/site-packages")
    for folder, package in {"mcstudy": "mcstudy", "experiments": "mcstudy_experiments"}.items():
        kept, shipped = (
            {path.relative_to(top) for path in top.rglob("*.*") if "__pycache__" not in path.parts}
            for top in (ROOT / folder, packages / package)
        )
        assert kept and not kept - shipped
    script = f"import mcstudy; print(*(mcstudy.load(name).name for name in {BUNDLED!r}))"
    assert call(installed / "python", "-c", script, cwd=tmp_path).split() == BUNDLED


def test_the_main_job_runs_without_make(installed, tmp_path):
    printed = call(installed / "python", "-m", "mcstudy_experiments.normality", "--replications", 20, cwd=tmp_path)
    assert all(f"Table {number}" in printed for number in "12345")
    assert call(installed / "mcstudy", "report", "results/runs/local-level", cwd=tmp_path)
    assert not list(installed.parent.rglob("*.nbi")), "kernels were cached inside the installation"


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
