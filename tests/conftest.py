import os
import sys
from pathlib import Path

import pytest

# Hundreds of tests start Python, which would otherwise compile the sources each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = True  # Here, tests edit modules faster than Python's cache can tell.
SLOWEST = ("test_packaging.py", "test_slurm.py", "test_docs.py", "test_family.py")


def pytest_collection_modifyitems(items):
    """The slowest files start first, so that the processes end together."""
    items.sort(key=lambda item: item.path.name not in SLOWEST)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which are not part of the repository."""
    folder = os.environ.get("MCSTUDY_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MCSTUDY_TEST_DATA to the folder of real data sets")
    return Path(folder)


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(in_tmp, capsys):
    """Runs a command line in this process, in an empty folder, and returns what it printed."""
    from mcstudy.cli import app

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            app(list(map(str, arguments)), prog_name="mcstudy")
        printed = capsys.readouterr()
        assert ended.value.code == 0, printed.out + printed.err
        return printed.out

    return call
