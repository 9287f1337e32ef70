import subprocess
import sys

import pytest
from support.studies import LOCATION, command, write

from mcstudy import InputError


@pytest.mark.parametrize(
    ("template", "shown"), [("test", "sign"), ("estimator", "coverage"), ("state-space", "GH"), ("kernel", "bias")]
)
def test_each_template_runs_to_a_table(template, shown, cli):
    cli("new", "my study", "--template", template)
    table = cli("run", "my study.py", "--replications", 8, "--workers", 1)
    assert shown in table and "8 replications" in " ".join(table.split())


def test_new_overwrites_nothing(cli, tmp_path):
    write(tmp_path / "mine.py", "mine")
    with pytest.raises(InputError, match="exists"):
        cli("new", "mine")
    assert (tmp_path / "mine.py").read_text() == "mine"


MISTAKES = {
    "run local-levle": "local-level",
    "run missing.py": "no file",
    "run local-level --set nu=3": "nu",
    "run local-level --set T=0": "T must be",
    "run local-level --set TT=50": "'T'",
    "run location.py --set n": "needs a name and values",
    "run location.py --replications 0": "replications",
    "run location.py --workers 2 --cluster slurm": "only one",
    "run location.py --shard 4/3": "I/N",
    "submit location.py --cluster slurn": "slurm",
    "table nowhere": "not a run folder",
    "status .": "not a run folder",
}


@pytest.mark.parametrize("line", MISTAKES)
def test_a_mistake_is_refused_before_any_work(line, cli, tmp_path):
    write(tmp_path / "location.py", LOCATION)
    with pytest.raises(InputError, match=MISTAKES[line]):
        cli(*line.split())
    assert [path.name for path in tmp_path.iterdir()] == ["location.py"]


@pytest.mark.parametrize("line", ["run local-levle", "run local-level --replicas 5"])
def test_a_mistake_is_one_message_with_exit_status_2(line, tmp_path):
    ended = command(*line.split(), status=2, cwd=tmp_path)
    assert ended.stdout == "" and "Traceback" not in ended.stderr and 0 < len(ended.stderr.splitlines()) <= 4


@pytest.mark.parametrize("name", ["local-level", "common-trend", "static-factor", "multivariate-local-level"])
def test_the_main_job_reaches_its_workers_without_the_tables_libraries(name):
    code = "import sys, mcstudy.engine.worker.__main__, mcstudy.engine.session as s; "
    code += f"s.Session({name!r}, s.Settings()); print(*sys.modules)"
    imported = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "numba" in imported and not imported & {"pandas", "xarray", "h5py", "dask", "matplotlib"}


def test_help_imports_no_heavy_library():
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mcstudy", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "numba", "pandas", "xarray", "distributed", "matplotlib"}
