from unittest import mock

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from rankrl._kernels import Likelihood, interpreting, random
from rankrl._kernels.logarithm import log_ratio
from rankrl._model import Model, Posterior, Scores
from rankrl._model.fitting import posterior_mode
from rankrl._results import pareto

SIGNIFICANT = 1e-3


@numba.njit
def draw(kind, state, count, shape=1.0, rate=1.0, least=0.0):
    values = np.empty(count)
    for i in range(count):
        if kind == 0:
            values[i] = random.uniform(state)
        elif kind == 1:
            values[i] = random.normal(state)
        else:
            values[i] = random.gamma_above(state, shape, rate, least)
    return values


def state(seed=0):
    return random.random_state(np.random.SeedSequence(seed))


def test_the_stream_is_numpys():
    expected = np.random.Generator(np.random.SFC64(7)).random(1000)
    assert np.array_equal(draw(0, state(7), 1000, 1.0, 1.0, 0.0), expected)


def test_normal_draws():
    values = draw(1, state(), 500_000, 1.0, 1.0, 0.0)
    assert stats.kstest(values, "norm").pvalue > SIGNIFICANT
    tail = stats.binomtest(int((np.abs(values) > 3.5).sum()), values.size, 2 * stats.norm.sf(3.5))
    assert tail.pvalue > SIGNIFICANT


@pytest.mark.parametrize(
    ("shape", "rate", "least"), [(2, 1, 0.16), (5, 30, 0.16), (5, 200, 0.16), (500, 3200, 0.16)]
)
def test_truncated_gamma_draws(shape, rate, least):
    law = stats.gamma(shape, scale=1 / rate)
    values = draw(2, state(), 50_000, float(shape), float(rate), least)
    assert stats.kstest(law.sf(values) / law.sf(least), "uniform").pvalue > SIGNIFICANT


def test_the_logarithm_is_accurate():
    @numba.njit
    def logs(tops, bottoms):
        return np.array([log_ratio(tops[i], bottoms[i]) for i in range(tops.size)])

    generator = np.random.default_rng(0)
    bottoms = np.exp(generator.uniform(-300, 300, 30_000))
    sizes = np.repeat([1e-9, 0.4, 100], 10_000)
    tops = bottoms * np.exp(generator.uniform(-1, 1, 30_000) * sizes)
    exact = np.where(
        np.abs(tops / bottoms - 1.25) < 0.75,
        np.log1p(np.maximum((tops - bottoms) / bottoms, -0.9)),
        np.log(tops / bottoms),
    )
    np.testing.assert_allclose(logs(tops, bottoms), exact, rtol=3e-15)


@given(st.integers(0, 10**6), st.booleans())
def test_python_counts_to_the_same_bits_as_the_kernels(seed, blocked):
    generator = np.random.default_rng(seed)
    values = generator.integers(8, size=(2, 30)) / generator.choice([1, 3], size=(2, 30))
    values[generator.random(values.shape) < 0.1] = np.nan
    treatment, block = generator.integers(4, size=(2, 30))
    scores, found = Scores(values, np.array([0, 0.4]), treatment, 4, block if blocked else None), []
    for most in 0, np.inf:
        with mock.patch.multiple(interpreting, _MOST_STEPS=most, _steps={}):
            posterior = Posterior.of(scores, Model())
            mode, shift = posterior_mode(posterior.likelihood, 0.1), posterior.corrections.shift
            found.append([*posterior.tally.sums, *posterior.likelihood, mode, shift])
    assert all(map(np.array_equal, *found))


@given(st.integers(0, 10**6), st.integers(2, 9), st.sampled_from([1, 1000]))
def test_the_mode_is_the_one_that_scipy_finds(seed, size, scale):
    generator = np.random.default_rng(seed)
    wins = scale * generator.integers(3, size=(2, size, size)) * (1 - np.eye(size))
    ridges = np.array([[0.01], [2.0]])
    found = posterior_mode(Likelihood(wins + wins.swapaxes(1, 2), wins.sum(axis=2)), ridges, 1e-9)
    for own, ridge, theta in zip(wins, ridges, found, strict=True):

        def slope(x, own=own, ridge=ridge):
            upsets = own * special.expit(x - x[:, None])
            return upsets.sum(axis=1) - upsets.sum(axis=0) - ridge * x

        def jacobian(x, own=own, ridge=ridge):  # With differences, SciPy stops short of the root.
            pairs = (own + own.T) * stats.logistic.pdf(x - x[:, None])
            return pairs - np.diag(pairs.sum(axis=1) + ridge)

        root = optimize.root(slope, np.zeros(size), jac=jacobian, method="lm", tol=1e-14).x
        assert np.abs(slope(theta)).max() < 1e-8
        np.testing.assert_allclose(theta, root, atol=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 3))
def test_the_undominated_are_counted_alike_either_way(seed, size, features):
    theta = np.random.default_rng(seed).integers(3, size=(20, size, features)).astype(float)
    exact = [sum(not any((x > own[k]).all() for x in own) for own in theta) for k in range(size)]
    for few in 0, np.inf:
        with mock.patch.object(pareto, "_FEW_COMPARISONS", few):
            assert pareto.times_undominated(theta).tolist() == exact
