"""The posterior of the variance ratios, as a few weighted points.

With flat priors on the fixed effects and on log σ, it is the restricted likelihood (Patterson and
Thompson, 1971) times the prior:

    log p(g | y) = log p(g) − ½ log|C diag(g)| − ½ freedom · log(y′W y − b′X′W y)

Each √g has a half-t prior (Gelman, 2006), (1 + m g)^−(ν + 1)/2, where m is the term's median units
for a level. The points come from importance sampling around the mode, in x = asinh √(m g).
Near 0 that is linear in √g, and far from it logarithmic, so the posterior is
about normal wherever it lies.
"""

from collections.abc import Callable

import numpy as np
import scipy

from rankrl._base import Floats

# ν. Near 0, intervals are Student's when a few clusters differ widely. The study `mixed` checks it.
_PRIOR_FREEDOM = 0.1

# These shape the proposal, and so bear on the Monte Carlo error alone.
_PROPOSAL_FREEDOM, _STEP, _LEAST_CURVATURE = 4, 0.4, 0.4
_LARGEST_X = 12.0  # Where the noise is about a 10⁻¹⁰ part of a level's variance


def ratios_at(x: Floats, sizes: Floats) -> Floats:
    return np.asarray((np.sinh(np.minimum(np.abs(x), _LARGEST_X)) ** 2 + 1e-10) / sizes)


def posterior_points(
    log_likelihood: Callable[[Floats], float], sizes: Floats, count: int
) -> tuple[Floats, Floats]:
    """Ratios (count, T) and their probabilities. ``sizes`` is each term's m."""

    def log_density(x: Floats) -> float:
        ratios = ratios_at(x, sizes)
        # The prior times the Jacobian, (1 + m g)^½
        prior = -0.5 * _PRIOR_FREEDOM * float(np.log1p(sizes * ratios).sum())
        return log_likelihood(ratios) + prior

    start, bounds = np.ones(sizes.size), [(0.01, _LARGEST_X)] * sizes.size
    level = log_density(start)
    options = {"eps": 1e-4, "ftol": 1e-6, "gtol": 0.02, "maxiter": 40}
    search = scipy.optimize.minimize(  # type: ignore[call-overload]
        lambda x: level - log_density(x), start, method="L-BFGS-B", bounds=bounds, options=options
    )
    # Rounded, so that the order of the rows does not reach the draws.
    mode = search.x.round(3)
    values, vectors = np.linalg.eigh(_curvature(log_density, mode))
    covariance = (vectors / values.clip(_LEAST_CURVATURE)) @ vectors.T
    points, log_proposal = _proposals(mode, np.linalg.cholesky(covariance).round(6), count)
    log_weights = np.array([log_density(x) for x in points]) - log_proposal
    weights = np.exp(log_weights - log_weights.max()) * (points <= _LARGEST_X + 3).all(axis=1)
    return ratios_at(points, sizes), weights / weights.sum()


def _curvature(function: Callable[[Floats], float], at: Floats) -> Floats:
    """Minus the Hessian, by central differences."""
    steps, middle = _STEP * np.eye(at.size), function(at)

    def along(step: Floats) -> float:
        return (2 * middle - function(at + step) - function(at - step)) / _STEP**2

    curvature = np.diag([along(step) for step in steps])
    for i, j in zip(*np.triu_indices(at.size, 1), strict=True):
        both = along(steps[i] + steps[j])
        curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
    return curvature


def _proposals(mode: Floats, root: Floats, count: int) -> tuple[Floats, Floats]:
    """A Latin hypercube of Student's t, and its log density.

    Each coordinate is cut off at 0 given those before it, as in the GHK simulator (Geweke, 1991).
    """
    random, shares = np.random.default_rng(0), (np.arange(count) + 0.5) / count
    standard, log_density = np.zeros((count, mode.size)), np.zeros(count)
    for t in range(mode.size):
        above = scipy.special.stdtr(_PROPOSAL_FREEDOM, (mode[t] + standard @ root[t]) / root[t, t])
        z = -scipy.special.stdtrit(_PROPOSAL_FREEDOM, above * random.permutation(shares))
        standard[:, t] = z
        log_density -= 0.5 * (_PROPOSAL_FREEDOM + 1) * np.log1p(z * z / _PROPOSAL_FREEDOM)
        log_density -= np.log(above)
    return mode + standard @ root.T, log_density


def thinned(ratios: Floats, chances: Floats, sizes: Floats, count: int) -> tuple[Floats, Floats]:
    """At most ``count`` of the points, the smallest ratios first, by systematic resampling."""
    order = np.argsort(np.log1p(ratios * sizes).sum(axis=1), kind="stable")
    chosen = chances[order].cumsum().searchsorted((np.arange(count) + 0.5) / count)
    places, times = np.unique(chosen.clip(max=order.size - 1), return_counts=True)
    return ratios[order[places]], times / count
