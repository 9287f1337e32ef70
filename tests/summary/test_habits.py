"""Ordinary habits that could give a wrong number that looks right."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.studies import run, study

import mcstudy
from mcstudy import InputError, Measure, Sample, Table
from mcstudy.study import values

ADJUSTED = {"critical": "size-adjusted", "null": {"shift": 0}}


def numbers(cube, *measures, **choices):
    return mcstudy.table(cube, measures=list(measures) or None, **choices).to_pandas()


def said(cube, *arguments, **choices):
    return " ".join(mcstudy.table(cube, *arguments, **choices).render().split())


def quantile(p):
    return lambda estimate: np.quantile(estimate, p)


def test_functions_of_one_name_keep_their_own_values(tmp_path):
    low, high = (Measure(quantile(p), label="critical value") for p in (0.1, 0.9))
    tables = [Table("low", [low]), Table("high", [high]), Table("both", [quantile(0.2), quantile(0.8)])]
    cube = run(study(grid={"n": [5]}, tables=tables), tmp_path)
    shown = [x for id in ("low", "high", "both") for x in numbers(tmp_path, table=id).value]
    assert shown == pytest.approx(np.quantile(cube.estimate, [0.1, 0.9, 0.2, 0.8]))
    assert len(set(numbers(tmp_path, table="both").measure)) == 2
    for other in (cube.isel(replication=slice(10)), cube.assign(estimate=2 * cube.estimate)):
        assert numbers(other, table="low").value.isna().all() and "other replications" in said(other, "low")


@pytest.fixture(scope="module")
def tests(tmp_path_factory):
    def one_sided(z):
        p = stats.norm.sf(z)
        return {
            **dict.fromkeys(["p_wald", "PVal", "wald", "hac_pvalue"], p),
            **{"share": 1 - p, "bounded_statistic": 1 - p, "reject": z > 1.645, "estimate": z, "se": 1.0},
            **{"statistic": z, "pvalue": np.floor(10 * p) / 10},
        }

    methods = {
        "upper": one_sided,
        "lower": lambda z: one_sided(z) | {"statistic": -z},
        "both": lambda z: one_sided(z) | {"pvalue": np.floor(20 * stats.norm.sf(abs(z))) / 10},
    }
    experiment = study(
        grid={"shift": [0, 2]}, dgp=lambda rng, shift: rng.normal(shift), methods=methods, replications=500
    )
    return run(experiment, tmp_path_factory.mktemp("tests"))


def power(z):
    return np.mean(z[1] > np.sort(z[0])[-26])


@pytest.mark.parametrize("of", ["p_wald", "PVal", "wald", "hac_pvalue", "share", "bounded_statistic", "statistic"])
def test_size_adjusted_power_does_not_depend_on_the_results_name(tests, of):
    found = numbers(tests, Measure("rejection", of, **ADJUSTED), where={"method": "upper"})
    assert list(found.value) == [0.05, power(tests.estimate.values[:, 0])]


def test_p_values_that_tie_at_zero_keep_their_tails(tests):
    z = tests.estimate.values[:, 0]
    assert list(numbers(tests, **ADJUSTED, where={"shift": 2}).value) == [power(z), power(z), power(abs(z))]


@pytest.mark.parametrize("of", ["statistic", "bounded_statistic", "reject"])
def test_what_is_no_p_value_is_refused(tests, of):
    with pytest.raises(InputError, match="not a p-value"):
        mcstudy.table(tests, of=of)


@pytest.mark.parametrize(("p", "rate"), [(np.float32(0.05), 1), (1 - 0.95, 1), (0.0501, 0), (7.0, None), (-1.0, None)])
def test_p_values_at_the_level_and_out_of_range(p, rate, tmp_path):
    cube = run(study(grid={"n": [5]}, methods={"m": lambda x: {"pvalue": p}}, replications=3), tmp_path)
    if rate is None:
        with pytest.raises(InputError, match="not a p-value"):
            mcstudy.table(cube)
    else:
        assert numbers(cube).value[0] == rate


def test_measures_of_one_name_are_both_shown(tests):
    measures = [Measure("coverage", truth="shift", confidence=c) for c in (0.95, 0.5, 0.5)]
    found = numbers(tests, *measures, where={"method": "upper", "shift": 0})
    assert list(found.value) == pytest.approx([0.95, 0.5], abs=0.06)
    assert all(f"{x:.3f}" in said(tests, measures=measures, digits=3) for x in found.value)


def test_a_null_cell_with_another_setup_and_a_runs_warnings_stand_under_the_table(tests, capsys):
    assert "another random setup" not in said(tests, **ADJUSTED)
    cube = tests.assign_attrs(setup_factors='["shift"]', run_warnings=json.dumps(["Unrepeatable."]))
    table = mcstudy.table(cube, **ADJUSTED)
    for format in ("text", "markdown", "html", "latex", "tabular", "csv"):
        shown = " ".join((table.render(format) + capsys.readouterr().err).split())
        assert "another random setup" in shown and "Unrepeatable." in shown
    assert "Unrepeatable." in table.to_pandas().attrs["cautions"]


@pytest.mark.parametrize("level", [0.05, 0.06, 0.12])
def test_the_error_of_a_discrete_statistics_power_is_its_spread(level):
    from mcstudy.summary.rejection import adjusted_rate

    rng, rows = np.random.default_rng(1), np.arange(1000)
    found = [
        adjusted_rate(*rng.binomial(20, [[0.7], [0.5]], (2, 1000)).astype(float), level, rows, rows) for _ in range(300)
    ]
    assert 0.7 < np.mean([x.mcse for x in found]) / np.std([x.value for x in found]) < 1.4


def test_a_truth_that_varies_is_not_the_estimators_spread(tmp_path):
    def draw(rng):
        truth = rng.uniform(1, 3)
        return Sample(truth + 0.1 + rng.normal(0, 0.2), truth)

    cube = run(study(grid={"n": [1]}, dgp=draw, methods={"m": lambda x: {"estimate": x, "se": 0.2}}), tmp_path)
    errors = (cube.estimate - cube.truth).values.ravel()
    spread, covered = errors.std(ddof=1), np.mean(abs(errors - errors.mean()) <= 0.2 * 1.959964)
    found = numbers(cube, "empirical-se", "bias-eliminated-coverage", "model-se-error")
    assert list(found.value) == pytest.approx([spread, covered, 0.2 / spread - 1])


def test_the_estimates_truth_is_lent_only_to_what_estimates_the_same(tmp_path):
    methods = {"m": lambda x: {"estimate": x.mean(), "sigma": x.std(), "median": np.median(x)}}
    cube = run(study(dgp=lambda rng, n: Sample(rng.normal(3, 1, n), 3.0), methods=methods), tmp_path)
    with pytest.raises(InputError, match="true value of 'sigma'.*`truth=1`"):
        numbers(cube, Measure("bias", "sigma"))
    assert numbers(cube, Measure("bias", "median")).value[0] == pytest.approx(cube["median"][0].mean() - 3)


def test_infinite_values_leave_a_median_alone(tmp_path):
    methods = {"m": lambda x: np.inf if x[0] > 0.5 else -np.inf if x[0] < -1 else x[0]}
    cube = run(study(grid={"n": [5]}, methods=methods, replications=201), tmp_path)
    found = numbers(cube, Measure("quantile", level=[0.01, 0.5, 0.99]))
    assert list(found.value) == [-np.inf, np.sort(cube.estimate.values.ravel())[100], np.inf]
    assert 0.05 < found.mcse[1] < 0.15


def test_a_target_error_is_not_met_by_an_event_that_has_not_happened(tmp_path):
    experiment = study(
        grid={"n": [1]}, dgp=lambda rng: rng.random(), methods={"m": lambda u: u < 0.004}, replications=10
    )
    found = numbers(run(experiment, tmp_path, target_mcse=0.001))
    assert found.value[0] == pytest.approx(0.004, abs=0.003) and 0 < found.mcse[0] < 0.001


def test_values_from_arange_are_selected_as_they_are_shown(tmp_path):
    grid = {"shift": np.arange(-0.3, 0.35, 0.1)}
    experiment = study(grid=grid, dgp=lambda rng: rng.random(), methods={"m": lambda u: {"pvalue": u / 10}})
    cube = run(experiment, tmp_path / "all")
    assert len(numbers(cube, where={"shift": [-0.3, 0, 0.1, 0.3]})) == 4
    assert said(cube, sizes={"shift": 0}).count("*") == 2 and "e-17" not in said(cube)
    assert numbers(cube, **ADJUSTED).value[3] == 0.05
    assert "shift = 0.14, which this run lacks; the nearest is 0.1." in said(cube, where={"shift": [0.2, 0.14]})
    picked = run(experiment, tmp_path / "some", factors={"shift": [0, 0.1]})
    np.testing.assert_array_equal(picked.pvalue, cube.pvalue[3:5])


@pytest.mark.parametrize(
    ("wanted", "known"), [(0, [1e-9, 0.5]), (0, [1e-16, 1]), (0, [2.0**-45, 2.0**-44, 1]), (10**8, [10**8 + 1])]
)
def test_distinct_values_are_not_taken_for_rounding(wanted, known):
    assert values.snap(wanted, known) == wanted and values.shown(known[0], known) != "0"


def test_a_table_names_what_it_leaves_out(tmp_path):
    def battery(x):
        return {"pvalue": pd.Series([0.5, 0.5, np.nan], pd.Index(["A", "B", "C"], name="test"))}

    table = Table("1", [Measure("rejection", where={"law": "normal"})], where={"test": ["A", "C"]})
    methods = {"battery": battery, "mean": lambda x: x.mean()}
    shown = said(run(study(grid={"n": [5], "law": ["normal", "garch"]}, methods=methods, tables=[table]), tmp_path))
    assert all(words in shown for words in ("law = garch", "method = mean (the table needs", "test = B, C"))


def regression(labels):
    def fit(x):
        estimate, se = x.mean(0), x.std(0, ddof=1) / len(x) ** 0.5
        if labels:
            estimate, se = pd.Series(estimate, labels), pd.Series(se, labels)
        return {"estimate": estimate, "se": se, "df": len(x) - 1}

    return fit


def test_the_note_on_t_intervals_names_their_methods(tmp_path):
    fit = regression(None)
    methods = {"student": fit, "gauss": lambda x: {key: fit(x)[key] for key in ("estimate", "se")}}
    cube = run(study(dgp=lambda rng, n: Sample(rng.normal(size=n), 0.0), methods=methods), tmp_path)
    shown = " ".join(str(mcstudy.table(cube, measures=["coverage"])).split())
    assert "The standard errors of student are referred to the t law" in shown
    assert shown.startswith("Monte Carlo results") and "coverage" in shown


@pytest.mark.parametrize(
    ("labels", "truth"), [(None, [0, 1]), (["a", "b"], [0, 1]), (["a", "b"], pd.Series({"b": 1, "a": 0}))]
)
def test_a_vector_of_coefficients_with_t_intervals(labels, truth, tmp_path):
    fit = regression(labels)
    experiment = study(
        grid={"n": [4]},
        dgp=lambda rng, n: Sample(rng.normal([0, 1], 1, (2 * n, 2)), truth),
        methods={"half": lambda x: fit(x[:4]), "all": fit},
        replications=200,
    )
    cube = run(experiment, tmp_path)
    (x, other), se = cube.estimate.values[0], cube.se.values[0, 0]
    errors, critical = x - [0, 1], stats.t.ppf(0.975, 3)
    gain = other.var(0, ddof=1) / x.var(0, ddof=1)
    expected = [
        ("bias", errors.mean(0)),
        ("mae", abs(errors).mean(0)),
        ("coverage", (abs(errors) <= critical * se).mean(0)),
        (Measure("coverage", df=np.inf), (abs(errors) <= 1.959964 * se).mean(0)),
        (Measure("width", df=10), 2 * stats.t.ppf(0.975, 10) * se.mean(0)),
        ("power", (abs(x) >= critical * se).mean(0)),
        ("rejection", (abs(x) >= critical * se).mean(0)),
        ("model-se-error", np.sqrt((se**2).mean(0)) / x.std(0, ddof=1) - 1),
        (Measure("precision-gain", against="all"), gain - 1),
    ]
    for measure, wanted in expected:
        found = numbers(cube, measure, where={"method": "half"})
        assert list(found.value) == pytest.approx(wanted), measure
    correlation = np.array([np.corrcoef(x[:, k], other[:, k])[0, 1] for k in (0, 1)])
    assert list(found.mcse) == pytest.approx(2 * gain * np.sqrt((1 - correlation**2) / 199), rel=0.25)  # Morris et al.
    assert len(numbers(cube)) == 2 * 2 * 6 and not numbers(cube).isna().any(axis=None)


@pytest.mark.parametrize(
    "table",
    [
        Table("t", [Measure("coverage", level=0.9)]),
        Table("t", [Measure("rejection", null={"shift": 0})]),
        Table("t", [Measure("mean", critical="bootstrap")]),
        Table("t", ["mean"], headings={"shfit": "Shift"}),
        Table("t", ["mean"], labels={"methods": {"upper": "Upper"}}),
        Table("t", ["mean"], digits={"bias": 2}),
        Table("t", ["mean"], sizes={"shift": 0}),
    ],
)
def test_a_setting_without_effect_is_refused(tests, table):
    with pytest.raises(InputError, match="no effect|is not a|has none"):
        mcstudy.table(tests, table)


def test_a_method_that_is_not_run_in_a_cell_is_neither_missing_nor_failed(tmp_path):
    methods = {"mean": lambda x: x.mean(), "first": lambda x: x[0]}
    cube = run(study(methods=methods, only={"first": lambda n: n == 9}), tmp_path)
    assert list(numbers(cube).method) == ["mean", "mean", "first"] and len(numbers(cube, against="first")) == 1
    assert "n/a" not in said(cube) and "Method first is not run in every cell" in said(cube)
    assert "method = first (not run in these cells)" in said(cube, where={"n": 5})
