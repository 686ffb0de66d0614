"""The linear mixed model, against dense algebra, quadrature and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from rankrl import RankrlError
from rankrl._model import Design, MixedModel, Term, covariate_term, degrees_of_freedom, p_value
from rankrl._model.mixed import equations, variances
from rankrl._model.mixed.equations import Equations
from rankrl._model.mixed.fit import Fit
from rankrl._model.mixed.spreads import Moderated, variance_ratios


def columns(term):
    return np.eye(term.levels)[term.codes] * (1 if term.loading is None else term.loading[:, None])


def random_design(seed, size=60, weighted=False):
    """Plots nested in blocks, a crossed term, a random slope, and two covariates."""
    random = np.random.default_rng(seed)
    treatment, block, plot, row, kind = (random.permutation(size) % x for x in (4, 3, 5, 6, 3))
    terms = Term.of(block, plot), Term.of(row), Term.of(block, loading=random.normal(size=size))
    known = covariate_term(random.normal(size=size), False, False), Term.of(kind)
    weights = random.uniform(0.3, 3, size) if weighted else None
    design = Design(Term.of(treatment), Term.of(block), known, terms, weights)
    return design.among(np.ones(size, dtype=bool))[0], random.normal(size=size) + treatment


def dense(design, ratios):
    """The fixed columns, the rows that pick the means, and the covariance of y."""
    parts = [columns(x) for x in (design.treatment, design.block, *design.covariates)]
    average = [np.full(design.block.levels, 1 / design.block.levels)]
    average += [np.average(x, axis=0, weights=design.weights) for x in parts[2:]]
    picks = np.hstack([np.eye(4), np.tile(np.concatenate(average), (4, 1))])
    sharing = (columns(x) @ columns(x).T for x in design.random)
    return np.hstack(parts), picks, np.eye(design.size) + sum(map(np.multiply, ratios, sharing))


@settings(max_examples=25)
@given(st.integers(0, 999), st.lists(st.floats(0.001, 50), min_size=3, max_size=3), st.booleans())
def test_a_point_is_generalised_least_squares(seed, ratios, absorbed):
    design, y = random_design(seed)
    x, picks, covariance = dense(design, ratios)
    precision = np.linalg.inv(covariance)
    inverse = np.linalg.pinv(x.T @ precision @ x, 1e-11)
    effects = inverse @ x.T @ precision @ y
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(equations, "_MANY_COLUMNS", 0 if absorbed else 1000)
        model = MixedModel(design)
    assert bool(model.equations.absorbed) == absorbed
    point, left = Fit(model, y).at(np.array(ratios)), y - x @ effects
    assert model.freedom == design.size - np.linalg.matrix_rank(x)
    np.testing.assert_allclose(point.means, picks @ effects, atol=1e-5)
    np.testing.assert_allclose(point.covariance, picks @ inverse @ picks.T, rtol=1e-4, atol=1e-6)
    assert point.noise == pytest.approx(left @ precision @ left / model.freedom, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_with_weights_it_is_weighted_least_squares_in_a_sandwich(seed):
    (design, y), ratios = random_design(seed, weighted=True), np.array([0.5, 2.0, 0.1])
    x, picks, covariance = dense(design, ratios)
    estimator = picks @ np.linalg.pinv(x.T * design.weights @ x, 1e-11) @ (x.T * design.weights)
    point = Fit(MixedModel(design), y).at(ratios)
    np.testing.assert_allclose(point.means, estimator @ y, atol=1e-6)
    np.testing.assert_allclose(point.covariance, estimator @ covariance @ estimator.T, atol=1e-6)


@pytest.mark.parametrize("spread", [0.0, 0.7, 30.0])
def test_the_posterior_of_a_ratio_agrees_with_quadrature(spread):
    """In a balanced layout, the likelihood depends on two sums of squares alone."""
    random, (treatment, pot) = np.random.default_rng(1), np.divmod(np.arange(12).repeat(5), 4)
    pots = Term.of(treatment, pot)
    y = random.normal(size=60) + pots.fitted(random.normal(0, spread, 12))
    means = y.reshape(3, 4, 5).mean(axis=2, keepdims=True)
    within = np.sum((y.reshape(3, 4, 5) - means) ** 2)
    between = 5 * np.sum((means - means.mean(axis=1, keepdims=True)) ** 2)
    x = np.linspace(0, 12, 5000)
    excess = np.cosh(x) ** 2  # 1 + m g
    logs = -0.5 * (9 + variances._PRIOR_FREEDOM) * np.log(excess)
    logs -= 0.5 * 57 * np.log(within + between / excess)
    density = np.exp(logs - logs.max())
    expected = integrate.simpson(density * np.log(excess)) / integrate.simpson(density)

    model = MixedModel(Design(Term.of(treatment), Term.of(0 * pot), (), (pots,)))
    ratios, chances = Fit(model, y).posterior
    assert chances @ np.log1p(5 * ratios[:, 0]) == pytest.approx(expected, abs=0.03)


def test_the_posterior_of_two_ratios_agrees_with_a_grid():
    design, y = random_design(3)
    design = Design(design.treatment, design.block, (), design.random[:2])
    y = y + design.random[1].fitted(np.arange(6) / 3)
    fit, steps = Fit(MixedModel(design), y), np.arange(0.05, 5, 0.1)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)

    def log_density(point):
        x, _, covariance = dense(design, np.sinh(point) ** 2 / fit.model.sizes)
        contrasts = np.linalg.svd(x)[0][:, 6:]
        own, z = contrasts.T @ covariance @ contrasts, contrasts.T @ y
        likelihood = np.linalg.slogdet(own)[1] + len(z) * np.log(z @ np.linalg.solve(own, z))
        return -0.5 * likelihood - variances._PRIOR_FREEDOM * np.log(np.cosh(point)).sum()

    logs = np.array(list(map(log_density, grid)))
    expected = np.average(np.log(np.cosh(grid) ** 2), axis=0, weights=np.exp(logs - logs.max()))
    np.testing.assert_allclose(np.log1p(fit.typical * fit.model.sizes), expected, atol=0.08)


@given(st.integers(0, 999))
@settings(max_examples=20)
def test_the_f_test_is_that_of_nested_least_squares(seed):
    design, y = random_design(seed)
    simple, term = Design(design.treatment, design.block), design.random[0]
    x = np.hstack([columns(design.treatment), columns(design.block)])
    fits = [np.linalg.lstsq(own, y) for own in (x, np.hstack([x, columns(term)]))]
    before = np.sum((y - x @ fits[0][0]) ** 2)
    after = np.sum((y - np.hstack([x, columns(term)]) @ fits[1][0]) ** 2)
    tested, left = fits[1][2] - fits[0][2], 60 - fits[1][2]
    assert degrees_of_freedom(simple, term) == tested
    box = min(1 / np.mean(variance_ratios(y, design.treatment) ** 2), 1)
    expected = stats.f.sf((before - after) / tested / (after / left), box * tested, box * left)
    assert p_value(simple, y[None], term) == pytest.approx(expected, rel=1e-5)


def test_spreads_differ_only_where_the_data_show_it():
    freedom = np.full(6, 20.0)
    alike = Moderated.of(np.random.default_rng(0).chisquare(freedom), freedom)
    np.testing.assert_allclose(alike.typical, 1, atol=0.05)
    variances = np.array([1, 1, 1, 1, 1, 25.0])
    apart = Moderated.of(variances * freedom, freedom)
    np.testing.assert_allclose(apart.typical * variances.mean(), variances, rtol=0.15)


def test_nested_terms_are_absorbed_and_crossed_ones_limited():
    units = np.arange(120_000)
    treatment, blocks = Term.of(units % 3), Term.of(units // 12)
    nested = Equations(Design(treatment, blocks), [Term.of(units // 3)])
    assert nested.size - sum(nested.absorbed) == 3
    with pytest.raises(RankrlError, match="the limit is 5,000"):
        Equations(Design(treatment, blocks), [Term.of(units % 10_001)])
