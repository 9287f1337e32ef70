"""A user's own family: its interface, its likelihood against the general filter, and its search against SciPy's."""

import math
import warnings

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import mcstudy
from mcstudy import diagnostics, innovations
from mcstudy.errors import InputError
from mcstudy.kernels import Status, make_streams, programs, stream
from mcstudy.models import local_level
from mcstudy.statespace import Between, Invertible, Real, StateSpace, Stationary, Variance, family

LENGTH = 120
X = np.random.default_rng(0).normal(size=(LENGTH, 2)) * [1, 300] + [0, 5000]
SPELLS = np.random.default_rng(1).uniform(0.5, 2, LENGTH)


@family(trend=Variance(), cycle=Variance(), ar=Stationary(2))
def trend_cycle(trend, cycle, ar):
    return StateSpace(
        design=[[1, 1, 0]],
        transition=[[1, 0, 0], [0, ar[0], ar[1]], [0, 1, 0]],
        shock_loadings=[[np.sqrt(trend), 0], [0, np.sqrt(cycle)], [0, 0]],
        noise_variances=[0],
    )


@family(level=Variance(), noise=Variance())
def level(level, noise):
    return StateSpace(1, 1, np.sqrt(level), noise)


@family(mean=Real(), slopes=Real(2), ma=Invertible(2), variance=Variance())
def regression(mean, slopes, ma, variance):
    return StateSpace([1, *ma], np.eye(3, k=-1), [variance**0.5, 0, 0], intercept=mean + X @ slopes)


@family(speed=Between(0.01, 5), variance=Variance(), noise=Variance(2))
def uneven_dates(speed, variance, noise):
    root = np.exp(-speed * SPELLS)
    shock = np.sqrt(variance * (1 - root**2))
    return StateSpace(1, root[:, None, None], shock[:, None, None], np.where(np.arange(LENGTH) < 60, *noise))


@family(h=Real(4), root=Real(3), constant=Real(2))
def vector_autoregression(h, root, constant):
    return StateSpace(np.eye(2), np.reshape(h, (2, 2)), [[root[0], 0], [root[1], root[2]]], drift=constant)


@family(growth=Real(), variances=Variance(3), loading=Real(), angle=Between(0.2, 1.5))
def blocks(growth, variances, loading, angle):
    wave = 0.9 * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    transition = np.block([[np.ones((1, 1)), np.zeros((1, 2))], [np.zeros((2, 1)), wave]])
    shocks = np.sqrt(np.diag([variances[0], variances[1], variances[1]]))
    return StateSpace([[1, 1, 0], [0, loading, 0]], transition, shocks, [0, variances[2]], drift=[growth, 0, 0])


def filled(root, log_deviation):
    T, Q = np.zeros((2, 2)), np.zeros((2, 2))
    T[0, 0] = T[0, 1] = 1
    T[1, 1] += root
    Q[1, 1] = math.exp(2 * log_deviation)
    return T, np.sqrt(Q)[:, 1:]


@family(logit=Real(), log_deviation=Real(), precision=Between(0, math.inf))
def careless(logit, log_deviation, precision):
    return StateSpace([1, 0], *filled(special.expit(logit), log_deviation), 1 / precision)


@family(root=Between(-1, 1), variance=Variance())
def slanted(root, variance):
    """The unit root's direction is no single state."""
    return StateSpace([1, 0], [[1 + root, -root], [1, 0]], [np.sqrt(variance), 0])


@family(root=Real(), variance=Variance())
def known_start(root, variance):
    return StateSpace(1, root, np.sqrt(variance), 0.5, initial_mean=3, initial_covariance=2 * variance)


TRUTHS = {
    trend_cycle: [0.4, 0.5, 1.4, -0.6],
    level: [1, 2],
    regression: [300, 2, -0.01, 0.5, 0.3, 2],
    uneven_dates: [0.3, 4, 0.5, 2],
    vector_autoregression: [0.5, 0.2, -0.3, 0.6, 1, 0.5, 2, 10, -4],
    blocks: [0.5, 1, 2, 0.5, -3, 0.7],
    careless: [0.5, 0.3, 1],
    slanted: [0.6, 2],
    known_start: [1.02, 1],
}
each_family = pytest.mark.parametrize("own", TRUTHS, ids=lambda own: own._title)
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def samples(own, count):
    return own.models(TRUTHS[own]).simulate(make_streams(1, count), LENGTH, burn_in=1)


def by_call(own, parameters, y):
    try:
        with np.errstate(all="ignore"):
            return own._build(own.parameters(**own._unpack(np.array(parameters, float)))).log_likelihood(y)
    except InputError:
        return -1e9


@each_family
@pytest.mark.parametrize("gaps", [False, True])
def test_the_fit_is_the_general_filters_maximum(own, gaps):
    y = samples(own, 1)[0]
    if gaps:
        y[np.random.default_rng(2).random(y.shape) < 0.15] = y[0] = np.nan
    fit, point = own.fit(y), own.fit_block(y[None]).parameters[0]
    assert fit.status.ok
    assert_array_equal(own.parameters(**fit.parameters), point)
    assert_allclose([fit.model.log_likelihood(y), by_call(own, point, y)], fit.log_likelihood, atol=1e-7, rtol=0)
    assert fit.log_likelihood > by_call(own, TRUTHS[own], y)
    steps = 0.01 * np.abs(point)
    peer = optimize.minimize(lambda u: -by_call(own, point + steps * u, y), 0 * point, options={"maxiter": 5})
    assert -peer.fun < fit.log_likelihood + 1e-6


@each_family
def test_a_fit_does_not_depend_on_its_neighbours(own):
    y = samples(own, 11)
    y[3], y[5, 10:20], y[8] = np.nan, np.nan, 1.0
    together, backwards = own.fit_block(y), own.fit_block(y[::-1])
    assert_array_equal(together.parameters, backwards.parameters[::-1])
    assert np.flatnonzero(together.failure).tolist() == [3, 8]
    shocks = own.models(together.parameters).smooth_shocks(y)[1]
    assert_array_equal(shocks[6], own.models(together.parameters[6]).smooth_shocks(y[6:7])[1][0])


@pytest.mark.parametrize("unit", [1e-8, 1e7])
@pytest.mark.parametrize(
    ("own", "powers"),
    [(trend_cycle, [2, 2, 0, 0]), (regression, [1, 1, 1, 0, 0, 2]), (vector_autoregression, [0] * 4 + [1] * 5)],
)
def test_the_datas_units_do_not_matter(own, powers, unit):
    y = samples(own, 20)
    plain, scaled = own.fit_block(y), own.fit_block(y * unit)
    assert_array_equal(plain.status, scaled.status)
    assert_allclose(scaled.parameters / unit ** np.array(powers), plain.parameters, rtol=1e-3, atol=1e-3)


def test_each_series_may_have_its_own_units_and_origin():
    y = samples(vector_autoregression, 5)
    plain, moved = (vector_autoregression.fit_block(z) for z in (y, (y + [1e3, -500]) * [1e-4, 1e5]))
    assert_allclose(moved.log_likelihood + LENGTH * np.log(10), plain.log_likelihood, atol=1e-5)


def test_a_declared_local_level_is_the_bundled_one():
    law = innovations.student_t(5).on([1])
    drawn = level.simulate(np.random.default_rng(3), 80, level=0.001, noise=1, innovations=law).data
    assert_array_equal(drawn, local_level.simulate(np.random.default_rng(3), 80, 0.001, 1, law).data)
    y = level.models([0.001, 1]).simulate(make_streams(4, 200), 100, burn_in=1)
    own, bundled = level.fit_block(y), local_level.fit_block(y)
    assert_allclose(own.log_likelihood, bundled.log_likelihood, atol=1e-5)
    assert_array_equal(own.status, bundled.status)
    at_zero = own.parameters[own.status == Status.BOUNDARY, 0]
    assert at_zero.size > 50 and at_zero.min() > 0 and at_zero.max() < 1e-9
    found = [
        diagnostics.normality_block(each.models(fits.parameters), y)
        for each, fits in ((level, own), (local_level, bundled))
    ]
    assert_allclose(found[0].statistic, found[1].statistic, rtol=0.01, atol=0.01)
    for index in (own.status.argmin(), own.status.argmax()):
        errors = [list(each.fit(y[index]).standard_errors.values()) for each in (level, local_level)]
        assert_allclose(*errors, rtol=1e-3)
        assert_allclose([values[index] for values in own.standard_errors.values()], errors[0])


def test_a_block_draws_what_one_sample_does():
    streams = make_streams(5, 3)
    block = blocks.models(TRUTHS[blocks]).simulate(streams, 50, burn_in=1)
    assert_allclose(blocks.simulate(stream(streams, 2), 50, 0.5, [1, 2, 0.5], -3, 0.7).data, block[2], atol=1e-9)


def test_a_unit_root_in_a_stationary_part_can_be_simulated():
    rows = [TRUTHS[vector_autoregression], [1, 0, 0, 0.5, 1, 0, 1, 0, 0]]
    y = vector_autoregression.models(rows).simulate(make_streams(6, 2), 2000, burn_in=1)
    assert np.diff(y[1, :, 0]).var() == pytest.approx(1, abs=0.1) and np.isfinite(y).all()


def test_the_tape_computes_what_machine_code_does(monkeypatch):
    from mcstudy.statespace.fitting import estimator, recursion

    y = samples(blocks, 3)
    y[1, 5:9, 0] = np.nan
    compiled = blocks.fit_block(y)
    monkeypatch.setattr(programs, "LONGEST_COMPILED", 0)
    monkeypatch.setattr(estimator, "_kept", type(estimator._kept)())
    monkeypatch.setattr(recursion, "filter_programs", recursion.filter_programs.__wrapped__)
    assert not blocks._estimator().compiled.likelihood.full.address
    assert_allclose(blocks.fit_block(y).log_likelihood, compiled.log_likelihood, atol=1e-8, rtol=0)


def test_an_edit_to_what_the_function_reads_is_seen():
    settings, x = {"root": 0.5}, X[:, 0].copy()
    own = family(v=Variance(), b=Real())(lambda v, b: StateSpace(1, settings["root"], np.sqrt(v), 1, intercept=b * x))
    y = samples(level, 1)[0]
    for root, step in ((0.5, 0), (0.9, 0), (1.0, 0), (1.0, 5)):
        settings["root"] = root
        x[30:] += step
        fit = own.fit(y)
        assert fit.log_likelihood == pytest.approx(
            StateSpace(1, root, fit.v**0.5, 1, intercept=fit.b * x).log_likelihood(y)
        )


def test_a_branch_is_named_and_fitted_slowly():
    @family(level=Variance(), noise=Variance())
    def branching(level, noise):
        return StateSpace(1, 1, np.sqrt(level), max(noise, 1e-12))

    y = samples(level, 2)
    with pytest.warns(UserWarning, match="branches on the value of noise") as caught:
        fits = branching.fit_block(y)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert_allclose(fits.parameters, level.fit_block(y).parameters, rtol=1e-4)
    assert_allclose(branching.models(fits.parameters).smooth_shocks(y)[0], fits.log_likelihood)


@pytest.mark.parametrize(
    "noise",
    [
        lambda v: np.abs(np.array([v - 9], float)),
        lambda v: np.linalg.cholesky(np.array([[v]], float))[0],
        lambda v: np.fmax(np.array([v], float), 2.0),
    ],
)
def test_a_trace_that_went_astray_is_never_used(noise):
    own, y = (
        family(q=Variance(), v=Variance())(lambda q, v: StateSpace(1, 1, np.sqrt(q), noise(v))),
        samples(level, 1)[0],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = own.fit(y)
        except InputError as error:
            assert "cannot identify v" in str(error)
        else:
            assert fit.log_likelihood == pytest.approx(StateSpace(1, 1, fit.q**0.5, noise(fit.v)).log_likelihood(y))


def test_an_error_in_a_function_that_is_called_back_reaches_the_caller():
    @family(q=Variance())
    def fragile(q):
        if q > 30:
            raise KeyError("too large")
        return StateSpace(1, 1, np.sqrt(q), 1)

    with pytest.warns(UserWarning), pytest.raises(KeyError, match="too large"):
        fragile.fit(samples(level, 1)[0] * 100)


def test_a_family_in_a_users_file_runs_on_workers_and_an_edit_stops_the_run(in_tmp):
    source = """
import numpy as np, mcstudy
from mcstudy.statespace import *

@family(root=Between(-1, 0.99), variance=Variance())
def own(root, variance):
    return StateSpace(1, root, np.sqrt(variance))

dgp = lambda rng, T: own.simulate(rng, T, root=0.5, variance=1).data
experiment = mcstudy.Experiment("own", {"T": [200]}, dgp, {"ml": lambda y: own.fit(y).root}, 40, seed=1)
"""
    (in_tmp / "own_model.py").write_text(source)
    cube = mcstudy.run("own_model.py", "out", workers=2, progress=False)
    assert float(cube["estimate"].mean()) == pytest.approx(0.5, abs=0.04)
    (in_tmp / "own_model.py").write_text(source.replace("0.99", "0.55"))
    with pytest.raises(InputError, match="change"):
        mcstudy.run("own_model.py", "out", replications=50, workers=1, progress=False)
    assert cloudpickle.loads(cloudpickle.dumps(level)).fit(X[:, 0]).parameters == level.fit(X[:, 0]).parameters


def declare(function, **kinds):
    return family(**kinds)(function).fit(samples(level, 1)[0])


V = Variance()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: declare(lambda q, h: None, q=V), "h has no kind"),
        (lambda: declare(lambda q: None, q=V, h=V), "h has a kind, but"),
        (lambda: declare(lambda q: None, q=Variance), "kind of q must be"),
        (lambda: declare(lambda q: (1, q), q=V), "must return a StateSpace"),
        (lambda: declare(lambda q: StateSpace([1, 0, 0], np.eye(2), [q, 0]), q=V), "design has shape"),
        (lambda: declare(lambda q: StateSpace([1, 0], [[1, 0], [q]], [1, 0]), q=V), "transition must be an array"),
        (lambda: declare(lambda q: StateSpace([[1], [1]], 1, q, 1), q=V), "design has 2 series and the data 1"),
        (lambda: declare(lambda q: StateSpace(np.ones((30, 1, 1)), 1, q), q=V), "design has 30 dates"),
        (lambda: declare(lambda q, h: StateSpace(1, 1, q, 1), q=V, h=V), "cannot identify h:"),
        (lambda: declare(lambda q, c: StateSpace(1, 1, q, 1, intercept=c), q=V, c=Real()), "cannot identify c:"),
        (lambda: declare(lambda q, h: StateSpace(1, 0, np.sqrt(q), h), q=V, h=V), "cannot identify q, h:"),
        (lambda: declare(lambda z, q, h: StateSpace(z, 0.8, q**0.5, h), z=Real(), q=V, h=V), "cannot identify z, q:"),
        (lambda: declare(lambda q: StateSpace([1, 2], np.eye(2), [q, 0], 1), q=V), r"diffuse states \[0, 1\]"),
        (lambda: family(q=V)(lambda q: StateSpace([[1], [2]], 0.5, q)).fit(X), "exact function of the others"),
        (lambda: trend_cycle.fit([1.0, 2, 4, 3]), "at least 5 observations"),
        (lambda: trend_cycle.fit_block(np.ones((3, 50))), "replication, time, series"),
        (lambda: level.fit(pd.DataFrame({"flat": np.ones(30)})), "'flat' is constant"),
        (lambda: level.parameters(level=-1, noise=1), "level must not be negative"),
        (lambda: level.parameters(level=1), "a value for noise"),
        (lambda: level.parameters(level=1, nose=1), "Did you mean 'noise'"),
        (lambda: trend_cycle.parameters(1, 1, [1.4, -0.3]), "ar must be the coefficients of a stationary"),
        (lambda: trend_cycle.parameters(1, 1, [0.1] * 3), "ar must be"),
        (lambda: trend_cycle.models([1, 2]), r"trend, cycle, ar\[0\], ar\[1\]"),
        (lambda: Between(1, 0), "lower one first"),
        (lambda: Between(0, 1, start=2), "start must lie from 0 to 1"),
    ],
)
def test_bad_input_gets_a_plain_message(call, message):
    with pytest.raises(InputError, match=message):
        call()
