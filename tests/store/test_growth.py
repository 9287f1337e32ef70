import json

import pytest
from support.studies import assert_same, run, study, write

import mcstudy
from mcstudy import InputError
from mcstudy.store.contents import scan
from mcstudy.store.folder import RunFolder

SOURCE = """
import numpy as np
import mcstudy

SCALE = 1.0

def spread(x):
    return x.std()

def draw(rng, n):
    return rng.normal(float(open("centre.txt").read()), SCALE, n)

experiment = mcstudy.Experiment("s", {"n": [5]}, draw, {"mean": lambda x: x.mean(), "sd": lambda x: spread(x)}, 10)
"""


def computed(folder):
    return sum(record.stop - record.start for record in scan(RunFolder(folder)).records)


def test_a_study_grows_by_what_is_missing(tmp_path):
    methods = {"mean": lambda x: x.mean(), "a much longer name": lambda x, rng: rng.choice(x)}
    small = {"grid": {"n": [5], "law": ["a"]}, "methods": {"mean": methods["mean"]}, "replications": 10}
    growth = [{}, {"replications": 25}, {"grid": {"n": [9, 5], "law": ["a", "a longer label"]}}, {"methods": methods}]
    for change, total in zip(growth, (10, 25, 100, 200), strict=True):
        small |= change
        cube = run(study(**small), tmp_path / "grown")
        assert computed(tmp_path / "grown") == total
    assert_same(cube, run(study(**small), tmp_path / "plain"))
    assert run(study(**small), tmp_path / "grown", replications=3).sizes["replication"] == 3
    assert_same(run(study(**small), tmp_path / "grown"), cube)
    assert computed(tmp_path / "grown") == 200


@pytest.fixture
def stored(in_tmp):
    write(in_tmp / "centre.txt", "0")
    return run(write(in_tmp / "s.py", SOURCE), "out")


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("s.py", "SCALE = 1.0", "SCALE = 2.0", "the DGP"),
        ("s.py", "x.std()", "x.std(ddof=1)", "method 'sd'"),
        ("s.py", "}, 10)", "}, 10, seed=5)", "the seed"),
        ("centre.txt", "0", "3", "centre.txt"),
    ],
)
def test_a_change_never_mixes_with_stored_results(stored, in_tmp, file, old, new, named):
    write(in_tmp / file, (in_tmp / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"(?s){named}.*on_change='recompute'"):
        run("s.py", "out", replications=20)
    assert_same(in_tmp / "out", stored)
    assert_same(run("s.py", "out", on_change="recompute"), run("s.py", "fresh"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("    return x.std()", '    """The spread."""\n\n    return x.std()  # as it is'),
        ("}, 10)", "}, 10, tables=[mcstudy.Table('t', ['median'], digits=1)])"),
    ],
)
def test_comments_and_layouts_are_no_change(stored, in_tmp, old, new):
    assert_same(run(write(in_tmp / "s.py", SOURCE.replace(old, new)), "out"), stored)
    assert computed("out") == 20


def test_a_change_declared_harmless_is_kept_and_recorded(stored, in_tmp):
    cube = run(write(in_tmp / "s.py", SOURCE.replace("x.std()", "np.std(x)")), "out", on_change="keep")
    assert computed("out") == 20
    assert json.loads(cube.mcstudy_provenance)["accepted"] == ["method 'sd'"]


def test_provenance_is_in_the_manifest_and_the_cube(stored, in_tmp):
    for about in (
        json.loads(stored.mcstudy_provenance),
        json.loads((in_tmp / "out/manifest.json").read_text())["provenance"],
    ):
        assert about["sources"]["s.py"] == SOURCE
        assert about["versions"]["mcstudy"] == mcstudy.__version__
        assert about["seed"] == 0 and about["processor"] and about["started"] and "git_commit" in about
