"""The chains target exactly the stated posteriors."""

import numpy as np
import pytest
from scipy import special, stats

import rankrl
from helpers import assert_mean
from rankrl._kernels.random import random_state
from rankrl._kernels.sampler import run_chain
from rankrl._kernels.state import Chain, Likelihood
from rankrl._model.chains import ChainTarget, Sampling, run_chains
from rankrl._model.counts import tally_of_wins
from rankrl._model.model import Model
from rankrl._model.plan import plan_moves

SIGNIFICANT = 1e-3


def target_of(wins, model):
    """At face value, so that the calibrated model's chain is tested apart from its calibration."""
    likelihood = Likelihood(tally_of_wins(wins).trials, wins.sum(axis=2))
    information = wins * wins.transpose(0, 2, 1) / np.maximum(likelihood.trials, 1)
    return ChainTarget(likelihood, model.prior, plan_moves(likelihood, information, model.prior))


def sample(wins, model, draws, chains, seed):
    return run_chains(target_of(wins, model), Sampling(draws, chains), np.random.SeedSequence(seed))


def log_likelihood(theta, wins):
    """``theta`` is (..., M, K)."""
    gaps = theta[..., :, None] - theta[..., None, :]
    return (wins * special.log_expit(gaps)).sum(axis=(-1, -2, -3))


def from_prior(model, features, treatments, random, count):
    if model.calibrated:
        law = stats.gamma(1, scale=2)
        precision = law.isf(random.random((count, features, 1)) * law.sf(16 / model.u**2))
        return random.normal(size=(count, features, treatments)) / np.sqrt(precision)
    d = random.uniform(0, model.u * features, (count, treatments, 1))
    w = random.dirichlet([model.alpha] * features, (count, treatments))
    return np.ascontiguousarray((d * w).transpose(0, 2, 1))


def simulated_wins(theta, trials, random):
    upper = np.triu(random.binomial(trials, special.expit(theta[:, :, None] - theta[:, None])), 1)
    return (upper + np.tril(trials - upper.transpose(0, 2, 1), -1)).astype(float)


@pytest.mark.parametrize("name", ["calibrated", "paper"])
@pytest.mark.parametrize(
    "wins", [[[0, 3, 7.5], [1, 0, 2], [0.5, 2, 0]], [[0, 9, 9], [0, 0, 5], [0, 4, 0]]]
)
def test_agrees_with_quadrature(name, wins):
    model, wins = Model(name), np.array([wins], dtype=float)
    grid = np.arange(-19.975, 20, 0.05)
    theta = np.stack([*np.meshgrid(grid, grid), np.zeros((grid.size,) * 2)], axis=-1).reshape(-1, 3)
    if model.calibrated:  # The density of two differences of three N(0, τ²), over the prior on τ
        taus = np.linspace(0.05, 2.5, 246)[:-1] + 0.005
        squares = 3 * theta.var(axis=1)
        prior = sum(np.exp(-(squares + 1) / (2 * tau**2)) / tau**5 for tau in taus)
    else:  # Of three uniforms: the room that is left to shift them all
        prior = np.maximum(10 - np.ptp(theta, axis=1), 0)
    weight = prior * np.exp(log_likelihood(theta[:, None], wins))

    def features(x):
        a, b = x[..., 0] - x[..., 2], x[..., 1] - x[..., 2]
        return np.stack([a, b, a * a, a * b, a > 0, b > 1], axis=-1)

    expected = weight @ features(theta) / weight.sum()
    draws = sample(wins, model, 4000, 30, 0)
    assert_mean(features(draws[..., 0]).mean(axis=1), expected, slack=1e-3)


@pytest.mark.parametrize("alpha", [0.6, 1.0, 3.0])
def test_the_papers_prior_on_d_and_w_agrees_with_importance_sampling(alpha):
    wins = np.array([[[0, 4], [1, 0]], [[0, 2], [3, 0]]], dtype=float)
    prior = from_prior(Model("paper", 3, alpha), 2, 2, np.random.default_rng(0), 10**6)
    weight = np.exp(log_likelihood(prior, wins))
    result = rankrl.rank_counts(wins, u=3, alpha=alpha, draws=4000, chains=30)
    expected = np.tensordot(weight, prior, 1).T / weight.sum()
    assert_mean(result.draws.sub_index.mean(axis=1), expected, slack=0.01)
    shares = np.tensordot(weight, prior / prior.sum(axis=1, keepdims=True), 1).T / weight.sum()
    np.testing.assert_allclose(result.weights, shares, atol=0.01)


MODELS = [Model(), Model(u=3), Model("paper"), Model("paper", 4, 2.5)]


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("relax", [0.0, 0.6])
def test_geweke_sweeps_leave_the_joint_distribution_as_it_is(model, relax):
    random, state = np.random.default_rng(1), random_state(np.random.SeedSequence(1))
    changes = []
    for theta in from_prior(model, 2, 6, random, 2500):
        wins = simulated_wins(theta, 40, random)
        (likelihood, prior, plan), before = target_of(wins, model), theta.copy()
        parts = likelihood, prior.state(likelihood), Chain.at(theta, plan, state)
        run_chain(*parts, np.ones(12), relax, np.empty((12, 6, 2)))
        assert np.mean(theta != before) > 0.9
        pair = np.array([before, theta])
        statistics = (
            log_likelihood(pair, wins),
            pair.mean((1, 2)),
            pair.var(2).sum(1),
            pair.min((1, 2)),
        )
        changes.append(np.diff(statistics).ravel())
    assert_mean(changes, 0)


@pytest.mark.parametrize("model", MODELS[::2], ids=str)
def test_simulation_based_calibration_from_a_cold_start(model):
    random, places = np.random.default_rng(2), []
    for i, theta in enumerate(from_prior(model, 3, 5, random, 400)):
        wins = simulated_wins(theta, 100, random)
        draws = sample(wins, model, 380, 1, i)[0, 19::20]
        both = np.concatenate([theta[None], draws.transpose(0, 2, 1)])
        statistics = np.array(
            [log_likelihood(both, wins), both[:, :, 0].sum(1) - both[:, :, 1].sum(1)]
        )
        places.append((statistics[:, 1:] < statistics[:, :1]).sum(axis=1))
    for column in np.transpose(places):
        assert stats.chisquare(np.bincount(column // 2, minlength=10)).pvalue > SIGNIFICANT


def test_a_very_sharp_posterior_is_found():
    theta = np.array([[0.0, 0.3, 2.0, 5.0], [4.0, 1.0, 0.0, 0.5]])
    result = rankrl.rank_counts(1e12 * special.expit(theta[:, :, None] - theta[:, None]))
    np.testing.assert_allclose(result.draws.index.mean((0, 1)), theta.sum(0) - 1.3, atol=1e-5)
    assert not result.warnings
