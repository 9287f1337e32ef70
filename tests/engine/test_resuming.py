"""Stored replications are recomputed before they are reused."""

import json
import os
import shutil
import time
from pathlib import Path

import numba
import numpy as np
import pytest
from support.studies import assert_same, command, run, study, write

from mcstudy import InputError
from mcstudy.base.kernel_cache import cache_root
from mcstudy.kernels import jit
from mcstudy.models import multivariate_local_level
from mcstudy.statespace import block_smoother
from mcstudy.store.marks import DATA_FILE
from mcstudy.study.fingerprint import libraries

FORMATS = Path(__file__).parents[1] / "store/formats"


def hidden(name):
    """A number that no fingerprint sees."""
    return float(getattr(os, "envi" + "ron".strip()).get(name.upper(), 0))


def shifted(x, n):
    return {"estimate": x.mean() + hidden("shift") * (n == 9), "seconds": time.perf_counter()}


EXPERIMENT = study(methods={"shifted": shifted, "first": lambda x: {"estimate": x[0]}})


def same_estimates(first, second):
    assert_same(first[["estimate"]], second[["estimate"]])


@pytest.mark.parametrize("how", [{}, {"replications": 50}, {"replications": 50, "workers": 2}], ids=str)
def test_a_hidden_change_stops_the_run_and_says_what_differs(how, tmp_path, monkeypatch):
    run(EXPERIMENT, tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    monkeypatch.setenv("SHIFT", "0.001")
    with pytest.raises(InputError, match="differ.*at n=9, method 'shifted' had estimate = "):
        run(EXPERIMENT, tmp_path, **how)
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}


@pytest.mark.parametrize("policy", ["recompute", "recheck", "keep"])
def test_each_way_on_does_what_it_says(policy, tmp_path, monkeypatch):
    before = run(EXPERIMENT, tmp_path / "out")
    assert json.loads(before.mcstudy_provenance)["unrepeatable"] == {"shifted": ["seconds"]}
    monkeypatch.setenv("SHIFT", "1")
    cube = run(EXPERIMENT, tmp_path / "out", on_change=policy)
    same_estimates(cube, before if policy == "keep" else run(EXPERIMENT, tmp_path / "fresh"))
    kept = (cube.seconds == before.seconds).sel({"method": "shifted"}).all("replication").values.tolist()
    assert kept == {"recompute": [False, False], "recheck": [True, False], "keep": [True, True]}[policy]
    assert ("may mix" in cube.run_warnings) == (policy == "keep")
    assert_same(run(EXPERIMENT, tmp_path / "out"), cube)


def test_rounding_is_no_change_whatever_the_level(tmp_path, monkeypatch, capsys):
    experiment = study(methods={"m": lambda x: 1e5 + x.mean() + hidden("shift")})
    stored = run(experiment, tmp_path)
    monkeypatch.setenv("SHIFT", "1e-9")
    assert_same(run(experiment, tmp_path), stored)
    assert "but for rounding" in capsys.readouterr().err
    monkeypatch.setenv("SHIFT", "1e-4")
    with pytest.raises(InputError, match="differ"):
        run(experiment, tmp_path)


def test_an_upgrade_resumes_with_a_note_and_an_edit_in_a_rare_branch_does_not(tmp_path, monkeypatch, capsys):
    source = "import mcstudy\nexperiment = mcstudy.Experiment('s', {'n': [5]}, lambda rng: rng.random(), "
    source += "{'m': lambda u: u if u < 2 else 7}, 40)"
    run(write(tmp_path / "s.py", source), tmp_path / "out")
    usual = libraries.version
    monkeypatch.setattr(libraries, "version", lambda name: "99" if name == "numpy" else usual(name))
    with pytest.raises(InputError, match="method 'm'.*came out identical"):
        run(write(tmp_path / "s.py", source.replace("7", "8")), tmp_path / "out")
    cube = run(write(tmp_path / "s.py", source), tmp_path / "out", replications=50)
    (note,) = json.loads(cube.mcstudy_provenance)["upgrades"]
    assert "numpy" in note and "identical" in note and note in capsys.readouterr().err


def test_a_smaller_request_says_what_it_leaves_out(tmp_path, capsys):
    for replications, said in ((40, False), (20, True), (40, False)):
        run(study(), tmp_path, replications=replications, progress=True)
        assert ("They are kept" in capsys.readouterr().err) == said


def test_cached_machine_code_is_no_data_file(tmp_path):
    def smooth(x):
        block_smoother._shock_stages.cache_clear()
        models = multivariate_local_level.models(multivariate_local_level.parameters(np.ones(6)))
        return models.smooth_shocks(np.tile(x[:, None], (1, 1, 6)))[0][0]

    smooth(np.arange(5.0))
    assert list((cache_root() / "programs").iterdir())
    run(study(methods={"m": smooth}, replications=1), tmp_path)
    marks = json.loads((tmp_path / "manifest.json").read_text())["fingerprints"]
    assert not [name for name in marks if name.startswith(DATA_FILE)]


def test_a_project_moves_with_its_data(tmp_path):
    source = """
        import pathlib, mcstudy
        DATA = pathlib.Path(__file__).parents[1] / "data/mu.txt"
        def draw(rng):
            return rng.normal(float(DATA.read_text().split()[0]))
        experiment = mcstudy.Experiment("s", {"n": [5]}, draw, {"m": lambda x: x}, 10)
    """
    write(tmp_path / "a/data/mu.txt", "1 2")
    stored = run(write(tmp_path / "a/code/s.py", source), tmp_path / "a/out")
    write(shutil.copytree(tmp_path / "a", tmp_path / "copy") / "data/mu.txt", "1 3")
    with pytest.raises(InputError, match="copy/data/mu.txt"):
        run(tmp_path / "copy/code/s.py", tmp_path / "copy/out")
    (tmp_path / "a").rename(tmp_path / "moved")
    assert_same(run(tmp_path / "moved/code/s.py", tmp_path / "moved/out"), stored)


@pytest.mark.parametrize("stored", sorted(FORMATS.glob("format-*")), ids=lambda path: path.name)
def test_a_folder_of_an_earlier_release_grows_unless_its_code_was_edited(stored, tmp_path, capsys):
    source, out = (FORMATS / "stored_study.py").read_text(), shutil.copytree(stored, tmp_path / "out")
    with pytest.raises(InputError, match="method 'z'"):
        run(write(tmp_path / "stored_study.py", source.replace("too large", "too big")), out)
    file = write(tmp_path / "stored_study.py", source)
    capsys.readouterr()
    assert_same(run(file, out, replications=45, progress=True), run(file, tmp_path / "fresh", replications=45))
    assert "90 of 135 replications are stored already" in capsys.readouterr().err


@pytest.mark.parametrize("decorator", ["mcstudy.kernels.jit", "numba.njit('f8()', cache=True)"])
def test_a_cached_kernel_sees_its_callees_globals(decorator, tmp_path):
    write(tmp_path / "helper.py", "import numba\nMU = float(open('mu').read())\nmu = numba.njit(lambda: MU)")
    source = f"""
        import numba, mcstudy.kernels
        from helper import mu
        @{decorator}
        def kernel():
            return mu()
        experiment = mcstudy.Experiment("s", {{"n": [5]}}, lambda rng: rng.random(), {{"m": lambda u: kernel()}}, 2)
    """
    write(tmp_path / "s.py", source)
    options = {"cwd": tmp_path, "env": os.environ | {"MCSTUDY_CACHE_DIR": str(tmp_path / "cache")}}
    for mu in ("1.25", "7.75"):
        write(tmp_path / "mu", mu)
        assert mu in command("run", "s.py", "--out", f"out{mu}", "--workers", 1, **options).stdout


@pytest.mark.parametrize("decorator", [jit, numba.njit], ids=["jit", "njit"])
def test_a_kernel_follows_a_global_within_a_session(decorator, tmp_path):
    namespace = {"__name__": "cell"}
    exec("def kernel(x): return MU", namespace)
    experiment = study(methods={"m": decorator(namespace["kernel"])})
    for namespace["MU"] in (1.0, 5.0):
        assert np.all(run(experiment, tmp_path, on_change="recompute").estimate == namespace["MU"])


def test_format_1s_stored_source_shows_what_its_fingerprints_missed(tmp_path):
    out = shutil.copytree(FORMATS / "format-1", tmp_path / "out")
    manifest = json.loads((out / "manifest.json").read_text())
    sources = manifest["provenance"]["sources"]
    sources["stored_study.py"] += "\nz_test.limit = 2\n"
    write(out / "manifest.json", json.dumps(manifest))
    with pytest.raises(InputError, match="the definition of z_test"):
        run(write(tmp_path / "stored_study.py", sources["stored_study.py"].replace("limit = 2", "limit = 3")), out)
