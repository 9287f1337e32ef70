import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.studies import assert_same, run, study

import mcstudy
from mcstudy import Grid, InputError


def test_a_list_of_cells_shows_only_those_cells_and_set_picks_among_them(tmp_path):
    cells = [{"n": 5, "p": 1}, {"n": 9, "p": 1}, {"n": 9, "p": 2}]
    cube = run(study(grid=cells), tmp_path / "all")
    assert cube.estimate.sel(n=5, p=2).isnull().all()
    assert mcstudy.table(cube).to_pandas()[["n", "p"]].drop_duplicates().to_dict("records") == cells
    picked = run(study(grid=cells), tmp_path / "some", factors={"n": [9]})
    assert_same(picked, cube.sel(n=[9]))
    with pytest.raises(InputError, match="n"):
        run(study(grid=cells), tmp_path / "none", factors={"n": [7]})


def test_exclusions_and_factors_that_apply_in_some_cells():
    grid = Grid(
        {"n": [5, 9], "law": ["normal", "t"], "df": [3, 8]},
        exclude=lambda n, df: n == 5 and df == 3,
        only={"df": lambda law: law == "t"},
    )
    assert [tuple(cell.values()) for cell in grid.cells] == [
        (5, "normal", None),
        (5, "t", 8),
        (9, "normal", None),
        (9, "t", 3),
        (9, "t", 8),
    ]


def test_values_of_every_kind_reach_the_functions_and_the_table(tmp_path):
    values = [0, 2.5, "a,b", True, None, mcstudy.Labelled("matrix", np.eye(2))]
    kinds = [int, float, str, bool, type(None), np.ndarray]
    experiment = study(grid={"x": values}, dgp=lambda x: kinds.index(type(x)), methods={"kind": lambda k: k})
    table = mcstudy.table(run(experiment, tmp_path), measures=["mean"]).to_pandas()
    assert list(table.value) == list(range(6))


def test_labelled_laws_and_a_set_up_made_once_per_cell(tmp_path):
    made = []

    def setup(law, rng):
        made.append(law)
        return rng.random()

    laws = {"law": {"normal": stats.norm(), "far": stats.norm(50)}}
    methods = {"m": lambda x, setup: {"x": x, "design": setup}}
    cube = run(study(grid=laws, dgp=lambda rng, law: law.rvs(random_state=rng), setup=setup, methods=methods), tmp_path)
    assert len(made) == 2
    assert (cube.x.sel(law="far") > 40).all() and (cube.x.sel(law="normal") < 10).all()
    assert len(np.unique(cube.design)) == 2


def test_methods_share_each_sample_and_cannot_spoil_it_or_see_the_truth(tmp_path):
    def spoiler(x):
        total = x.sum()
        x[:] = 0
        return total

    experiment = study(
        dgp=lambda rng, n: mcstudy.Sample(rng.normal(size=n), truth=4.0),
        methods={"spoiler": spoiler, "sum": lambda x: x.sum()},
    )
    cube = run(experiment, tmp_path)
    np.testing.assert_array_equal(cube.estimate.sel({"method": "spoiler"}), cube.estimate.sel({"method": "sum"}))
    assert (cube.truth == 4).all()
    with pytest.raises(InputError, match="truth"):
        study(methods={"cheat": lambda x, truth: truth})


def test_cells_share_random_numbers_only_on_request(tmp_path):
    settings = {"grid": {"n": [5], "shift": [0, 1]}, "dgp": lambda rng, n, shift: rng.normal(size=n) + shift}
    shared = run(study(**settings, common_random_numbers=["shift"]), tmp_path / "a").estimate.diff("shift")
    apart = run(study(**settings), tmp_path / "b").estimate.diff("shift")
    np.testing.assert_allclose(shared, 1)
    assert apart.std() > 0.3


def test_pandas_results_bring_their_axes(tmp_path):
    index = pd.MultiIndex.from_product([["z", "a"], ["Kt", "GH"]], names=["test", "component"])
    cube = run(study(methods={"m": lambda x: {"p": pd.Series([1.0, 2, 3, 4], index)}}), tmp_path)
    assert list(cube.test.values) == ["z", "a"] and list(cube.component.values) == ["Kt", "GH"]
    assert (cube.p.sel(test="a", component="Kt") == 3).all()


def test_a_named_axis_may_differ_in_length_between_cells(tmp_path):
    cube = run(study(methods={"m": lambda x: {"path": x}}, dims={"path": ["time"]}), tmp_path)
    assert cube.path.notnull().sum("time").min(["method", "replication"]).values.tolist() == [5, 9]
