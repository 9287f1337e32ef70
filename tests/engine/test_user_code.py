"""Users' code as they write it, on Dask workers."""

import json
import os
import subprocess
import sys
import threading

import nbformat
import psutil
import pytest
import xarray as xr
from nbclient import NotebookClient
from support.studies import LOCATION, assert_same, command, run, study, write

from mcstudy import InputError

SCRIPT = """
import mcstudy

def scaled(factor):
    return lambda x: factor * x.mean()

experiment = mcstudy.Experiment("small", {"n": [5, 9]}, lambda rng, n: rng.normal(size=n), {"mean": scaled(1)}, 40, 3)
cube = mcstudy.run(experiment, "out", workers=2)
"""
REPLAY = """
print(mcstudy.replay("out", 3, factors={"n": 9}).sample.mean() == cube.estimate.values[1, 0, 3])
"""


def test_the_fixed_interface(tmp_path):
    write(tmp_path / "location.py", LOCATION)
    ended = command("run", "location.py", "--out", "DIR", "--replications", 100, cwd=tmp_path)
    assert "Rejection rates" in ended.stdout and "400 replications" in ended.stderr
    with xr.open_dataset(tmp_path / "DIR/cube.nc") as cube:
        for name in ("statistic", "pvalue", "estimate"):
            assert cube[name].dims == ("n", "shift", "method", "replication")
            assert cube[name].notnull().all()


def test_a_file_that_imports_its_neighbour_from_a_path_with_spaces_and_accents(tmp_path):
    folder = tmp_path / "mes études 2"
    write(folder / "neighbour.py", "def draw(rng, n):\n    print('noise')\n    return rng.normal(size=n)\n")
    source = """
        import mcstudy
        from neighbour import draw
        experiment = mcstudy.Experiment("small", {"n": [5, 9]}, draw, {"mean": lambda x: x.mean()}, 40, 3)
    """
    ended = command("run", write(folder / "étude.py", source), "--out", folder / "résultats", "--workers", 2)
    assert "noise" not in ended.stdout
    assert_same(folder / "résultats", run(study(), tmp_path / "plain"))


def test_a_script_with_closures_and_no_main_guard(tmp_path):
    write(tmp_path / "script.py", SCRIPT + "print('end')\n")
    ended = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (ended.returncode, ended.stdout) == (0, "end\n"), ended.stderr
    assert_same(tmp_path / "out", run(study(), tmp_path / "plain"))
    assert "stored already" in command("run", "script.py", "--out", "out", cwd=tmp_path).stderr


def test_a_scripts_own_classes_and_wrappers_reach_the_workers_unchanged(tmp_path):
    own = """
import contextlib, dataclasses, enum, typing
from scipy import stats

LAW = stats.t(5)

class Kind(enum.Enum):
    ONE = 1

class Pair(typing.NamedTuple):
    first: int = 1

@dataclasses.dataclass(slots=True)
class Scale:
    by: list = dataclasses.field(default_factory=lambda: [1])

@contextlib.contextmanager
def one():
    yield Kind.ONE.value * Pair().first * Scale().by[0] * LAW.cdf(1e99)

def mean(x):
    with one() as factor:
        return factor * x.mean()
"""
    write(tmp_path / "script.py", own + SCRIPT.replace("scaled(1)", "mean"))
    ended = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 0, ended.stderr
    assert_same(tmp_path / "out", run(study(), tmp_path / "plain"))


def test_a_real_jupyter_kernel(tmp_path):
    cells = [nbformat.v4.new_code_cell(source) for source in (SCRIPT, "mcstudy.table(cube)", REPLAY)]
    notebook = nbformat.v4.new_notebook(cells=cells)
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    assert "<table>" in notebook.cells[1].outputs[0].data["text/html"]
    shown = notebook.cells[0].outputs
    assert any('<progress value="80" max="80">' in output.get("data", {}).get("text/html", "") for output in shown)
    assert not any("Warning" in output.get("text", "") for output in shown)
    assert notebook.cells[2].outputs[-1].text == "True\n"
    assert_same(tmp_path / "out", run(study(), tmp_path / "plain"))


def test_one_worker_stays_in_this_process_and_starts_nothing(tmp_path):
    def where(x):
        process = psutil.Process()
        others = len(process.children()) + len(process.net_connections())
        return {"pid": process.pid, "thread": threading.get_native_id(), "others": others}

    cube = run(study(methods={"where": where}, replications=2), tmp_path)
    assert all((cube[name] == value).all() for name, value in where(None).items())


def test_a_closure_that_an_installed_library_made(tmp_path):
    write(tmp_path / "site-packages/library.py", "def scaled(factor):\n    return lambda x: factor * x.mean()\n")
    write(tmp_path / "mine.py", SCRIPT.replace("experiment =", "from library import scaled\nexperiment ="))
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site-packages")}
    command("run", "mine.py", "--out", "out", "--workers", 2, cwd=tmp_path, env=environment)
    assert_same(tmp_path / "out", run(study(), tmp_path / "plain"))


@pytest.mark.parametrize("source", ["study.py", "study.py:experiment", "a.python/study.py", "a.py:b/study.py"])
def test_every_way_to_name_a_file_is_recorded_and_missed_once_it_moves(source, cli, tmp_path):
    file = write(tmp_path / source.removesuffix(":experiment"), LOCATION)
    cli("run", source, "--out", "out", "--replications", 2, "--workers", 1)
    about = json.loads((tmp_path / "out/manifest.json").read_text())["provenance"]
    assert about["experiment"] == str(tmp_path / source) and about["sources"] == {"study.py": LOCATION}
    file.unlink()
    with pytest.raises(InputError, match="has moved"):
        cli("replay", "out", "--set", "n=20", "--set", "shift=0", "--replication", 0)
