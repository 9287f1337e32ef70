import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
from support.studies import assert_same, run, study, write

import mcstudy
from mcstudy import InputError
from mcstudy.store.cube import open_dataset

STORED = sorted(Path(__file__).with_name("formats").glob("format-*"))


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_folder_of_an_earlier_release_opens_whole(stored, cli, tmp_path):
    folder = Path(shutil.copytree(stored, tmp_path / "run"))
    for table in ("tests", "estimates"):
        assert cli("table", folder, "--table", table, "--format", "csv") == (stored / f"{table}.csv").read_text()
    assert "Of 1 published" in cli("compare", folder) and "too large" in cli("replay", folder)
    assert "complete" in cli("status", folder)
    assert "<img" in Path(cli("report", folder).strip()).read_text()
    mcstudy.merge(folder)
    assert not list(folder.glob("parts/*"))
    assert_same(folder, stored)


def test_the_present_format_has_a_stored_folder(tmp_path):
    assert f"format-{run(study(), tmp_path).mcstudy_format}" in [path.name for path in STORED]


def test_a_newer_format_is_refused(tmp_path):
    run(study(), tmp_path)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"mcstudy_format": 99}))
    for use in (mcstudy.table, lambda out: run(study(), out)):
        with pytest.raises(InputError, match="format version 99.*Upgrade"):
            use(tmp_path)


@pytest.mark.parametrize("name", ["thesis.tex", "cube.nc", "manifest.json", "parts/list.txt"])
def test_other_files_are_never_overwritten(name, tmp_path):
    write(tmp_path / name, "mine")
    with pytest.raises(InputError, match="other files"):
        run(study(), tmp_path)
    assert [file.read_text() for file in tmp_path.rglob("*") if file.is_file()] == ["mine"]


def test_a_name_cannot_lead_out_of_the_runs_folder(in_tmp):
    run(study(name="../../up; rm x"), None)
    assert [cube.parent.parent for cube in in_tmp.rglob("cube.nc")] == [in_tmp / "results/runs"]


def test_showing_a_folder_runs_none_of_its_code(cli, tmp_path):
    source = """
        import pathlib
        import mcstudy
        pathlib.Path("ran").touch()
        def largest(estimate):
            return estimate.max()
        tables = [mcstudy.Table("t", [largest])]
        experiment = mcstudy.Experiment("s", {"n": [5]}, lambda rng: rng.random(), {"m": lambda u: u}, 9, tables=tables)
    """
    run(write(tmp_path / "s.py", source), "out")
    (tmp_path / "ran").unlink()
    assert "largest" in cli("table", "out")
    for name in ("status", "compare", "report", "export", "replay"):
        cli(name, "out")
    assert not (tmp_path / "ran").exists()


def test_shards_merge_to_the_plain_cube_and_name_what_is_missing(tmp_path):
    plain = run(study(), tmp_path / "plain")
    for shard in ("1/3", "3/3"):
        run(study(), tmp_path / "shared", shard=shard)
    with pytest.raises(InputError, match=r"(?s)n=5: replications 13 to 25.*shard='2/3'"):
        mcstudy.merge(tmp_path / "shared")
    assert "partial" in mcstudy.table(tmp_path / "shared").render().lower()
    run(study(), tmp_path / "other seed", shard="2/3", seed=4)
    with pytest.raises(InputError, match="seed"):
        mcstudy.merge(tmp_path / "shared", [tmp_path / "other seed"])
    run(study(), tmp_path / "elsewhere", shard="2/3")
    mcstudy.merge(tmp_path / "shared", [tmp_path / "elsewhere"])
    assert_same(tmp_path / "shared", plain)


def test_a_cube_that_the_user_holds_open_is_still_read(cli, tmp_path):
    folder = Path(shutil.copytree(STORED[-1], tmp_path / "run"))
    commands = [("table", folder), ("compare", folder), ("replay", folder), ("report", folder)]
    expected = [cli(*command) for command in commands]
    with xr.open_dataset(folder / "cube.nc", engine="h5netcdf"):
        assert [cli(*command) for command in commands] == expected


@pytest.mark.parametrize("options", [{}, {"driver_kwds": {"locking": False}}], ids=["locks", "no-locks"])
def test_a_run_returns_a_cube_that_the_user_holds_open(options, tmp_path):
    first = run(study(), tmp_path)
    with xr.open_dataset(tmp_path / "cube.nc", engine="h5netcdf", **options):
        assert run(study(), tmp_path).equals(first)


def test_a_large_cube_that_a_run_left_open_opens_again(tmp_path, monkeypatch):
    monkeypatch.setattr("mcstudy.engine.session._LOADED_BYTES", 0)
    with run(study(), tmp_path) as lazy, xr.open_dataset(tmp_path / "cube.nc", engine="h5netcdf") as again:
        assert again.equals(lazy)
        assert mcstudy.table(tmp_path).render("csv") == mcstudy.table(lazy).render("csv")


@pytest.mark.parametrize("locking", [True, False])
def test_a_cube_opens_when_the_preferred_locking_is_refused(locking, tmp_path):
    path = Path(shutil.copy(STORED[-1] / "cube.nc", tmp_path))
    with open_dataset(path, locking=not locking) as held, open_dataset(path, locking=locking) as again:
        assert again.equals(held)
