"""`solve`, against the t test's exact power and other known curves."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support.studies import write

import mcstudy
from mcstudy import InputError
from mcstudy.solving.search import FIRST_POINTS, Point, Range, Search, efforts

STUDY = """
import mcstudy
import numpy as np
from scipy import special

@mcstudy.batched
def t_test(x, n):
    t = x.mean(axis=1) / x.std(axis=1, ddof=1) * np.sqrt(n)
    return {"statistic": abs(t), "pvalue": 2 * special.stdtr(n - 1, -abs(t))}

experiment = mcstudy.Experiment(
    "t", {"n": [20], "shift": [0.0, 0.3, 0.5]}, lambda rng, n, shift: rng.normal(shift, 1, n), {"t": t_test}, seed=1
)
"""
QUIET = {"workers": 1, "progress": False}


def power(n, shift):
    critical = special.stdtrit(n - 1, 0.975)
    return float(sum(np.nan_to_num(stats.nct.sf(critical, n - 1, sign * shift * n**0.5)) for sign in (1, -1)))


def test_the_command_finds_the_t_tests_sample_sizes_and_resumes(cli, in_tmp, monkeypatch):
    words = ["solve", write(in_tmp / "t.py", STUDY), "--for", "n=10:400", "--target", 0.9, "--workers", 1]
    printed = cli(*words, "--format", "csv")
    found = pd.read_csv(io.StringIO(printed)).set_index("shift")
    for shift in (0.3, 0.5):
        exact = math.ceil(optimize.brentq(lambda n, shift=shift: power(n, shift) - 0.9, 10, 400))
        assert abs(found.n[shift] - exact) <= 0.03 * exact and found.upper[shift] - found.lower[shift] < 0.07 * exact
    assert np.isnan(found.n[0]) and "outside the range" in found.note[0] and found.replications[0] < 1000
    tried = mcstudy.table(in_tmp / "results/runs/t-solve-n", count_column="count").to_pandas().query("shift == 0.5")
    assert tried["count"][tried.n.between(35, 55)].sum() > 0.85 * tried["count"].sum()
    assert cli(*words, "--format", "csv", "--out", "again") == printed
    monkeypatch.setattr("mcstudy.engine.driver.Driver._feed", lambda *_: pytest.fail("computed again"))
    assert cli(*words, "--format", "csv") == printed


def test_an_effect_with_size_adjusted_power(tmp_path):
    found = mcstudy.solve(
        write(tmp_path / "t.py", STUDY),
        tmp_path / "out",
        vary={"shift": (0.1, 2)},
        target=0.8,
        null={"shift": 0},
        **QUIET,
    ).to_pandas()
    assert found["shift"].item() == pytest.approx(optimize.brentq(lambda d: power(20, d) - 0.8, 0.1, 2), rel=0.05)


def test_each_method_has_its_own_answer_on_a_falling_curve(tmp_path):
    methods = {"all": lambda x: x.mean(), "half": lambda x: x[::2].mean()}
    experiment = mcstudy.Experiment(
        "mean", {"n": [9]}, lambda rng, n: mcstudy.Sample(rng.normal(size=n), 0), methods, common_random_numbers=True
    )
    settings = {"vary": {"n": (4, 2000)}, "measure": "rmse", "replications": 5000} | QUIET
    found = mcstudy.solve(experiment, tmp_path, target=0.1, **settings).to_pandas()
    assert found.n.tolist() == pytest.approx([100, 200], rel=0.08)


CURVES = {
    "sample size": (lambda n: power(n, 0.2), Range(10, 400, False), 0.9, True),
    "whole numbers": (lambda n: power(n, 0.8), Range(3, 10_000, True), 0.8, True),
    "effect": (lambda shift: power(30, shift), Range(0, 3, False), 0.99, True),
    "near the end": (lambda n: power(n, 0.2), Range(10, 275, False), 0.9, True),
    "rmse": (lambda n: n**-0.5, Range(5, 5000, False), 0.07, False),
    "precise": (lambda x: math.exp(x), Range(-5, 9, False), 40, False),
}


def searched(curve, span, target, rate, rng, budget=20_000):
    totals, values = {}, [span.low, *span.inside(span.low, span.high, FIRST_POINTS - 2), span.high]
    for effort in efforts(budget):
        for x in values:
            count, total = totals.get(x, (0, 0))
            more = effort // len(values)
            drawn = rng.binomial(more, min(1, curve(x))) if rate else rng.normal(more, 0.7 * more**0.5) * curve(x)
            totals[x] = count + more, total + drawn
        means = {x: (total / count, count) for x, (count, total) in totals.items()}
        points = [Point(x, y, ((y * (1 - y)) ** 0.5 if rate else 0.7 * y) / n**0.5, n) for x, (y, n) in means.items()]
        search = Search(points, span, target, rate)
        values = search.next_values()
    return search.root(0.95)


@pytest.mark.parametrize("name", CURVES)
def test_the_interval_covers_the_exact_answer_at_its_level(name):
    curve, span, target, rate = CURVES[name]
    exact = optimize.brentq(lambda x: curve(x) - target, span.low, span.high)
    if rate:  # SciPy's noncentral t is slow.
        grid = np.linspace(*span.scaled([span.low, span.high]), 400)
        table = [curve(span.unscaled(u)) for u in grid]
        curve = lambda x: np.interp(span.scaled([x])[0], grid, table)  # noqa: E731
    rng, exact = np.random.default_rng(0), math.ceil(exact) if span.whole else exact
    roots = [searched(curve, span, target, rate, rng) for _ in range(400)]
    coverage = np.mean([not (root.lower > exact or root.upper < exact) for root in roots])
    assert 0.915 <= coverage <= (1 if span.whole else 0.985)
    assert np.mean([math.isnan(root.x) for root in roots]) < 0.02


def test_a_target_that_is_already_met_or_met_twice_is_reported():
    rng = np.random.default_rng(0)
    assert "stays above" in searched(lambda n: power(n, 1), Range(30, 400, True), 0.8, True, rng).doubt
    twice = searched(lambda shift: power(30, shift), Range(-2, 2, False), 0.8, True, rng)
    assert "more than once" in twice.doubt and twice.x == pytest.approx(-0.529, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"vary": {"m": (1, 9)}}, "no factor 'm'"),
        ({"vary": {"n": (90, 9)}}, "lower first"),
        ({"target": 90}, "between 0 and 1"),
        ({"factors": {"n": [5]}}, "being solved for"),
    ],
)
def test_mistakes_are_named(settings, words, tmp_path):
    with pytest.raises(InputError, match=words):
        settings = {"vary": {"n": (5, 20)}, "target": 0.9} | settings | QUIET
        mcstudy.solve(write(tmp_path / "t.py", STUDY), tmp_path / "out", **settings)
