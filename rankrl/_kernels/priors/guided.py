"""Moves of whole features, and between the members of a family of covariances.

Single moves are slow under a smooth prior. So a Gaussian *guide* stands in for the likelihood, and
θ is written as its posterior mean plus a matrix times standard normal *noise*. Elliptical slice
moves (Murray, Adams and MacKay, 2010) renew that noise, and a jump to another member keeps it. Both
are accepted by the exact likelihood over the guide's, so a poor guide costs speed and nothing else.

In a member's *axes*, the guide and the prior are both diagonal.
"""

import math
from typing import NamedTuple

from rankrl._base import Floats
from rankrl._kernels.jit import helper, subroutine
from rankrl._kernels.linear import likelihood_slope, log_likelihood, multiply, multiply_transposed
from rankrl._kernels.priors.scales import Scales, draw_scales
from rankrl._kernels.random import categorical, normal, uniform
from rankrl._kernels.state import COVARIANCE, Chain, Likelihood

# Layers of a frame: (layer, M + 1, K), in a member's axes. The last row is the shared effect.
PULL, OFFSET, LOADING, SPREAD_OF, NOISE, POINT, THETA = range(7)
FRAME_LAYERS = THETA + 1
_WHITE, _STRENGTH, _SAVED, _FRESH = range(4)  # Rows of ``Space.rows``
SPACE_ROWS = _FRESH + 1
_MOST_SHRINKS = 20


class Guide(NamedTuple):
    """Feature j has the exact slope at its anchor, and the curvature sharpness[j]·root²."""

    anchor: Floats  # (M, K)
    sharpness: Floats  # (M,)
    root: Floats  # (K, K), symmetric
    inverse_root: Floats
    axes: Floats  # (F, K, K): the rows are eigenvectors of root·C·root
    variances: Floats  # (F, K): their eigenvalues
    log_weights: Floats  # (F,): the members' prior
    proposals: Floats  # (F,): how often each is proposed


class Space(NamedTuple):
    """Scratch space."""

    here: Floats  # A frame
    there: Floats
    pulls: Floats  # (M, K): the guide's slope at zero, before it is turned to any axes
    misfits: Floats  # (M,): the log of the likelihood over the guide's
    new_misfits: Floats
    rows: Floats


class Setting(NamedTuple):
    """What stays the same during these moves."""

    likelihood: Likelihood
    guide: Guide
    space: Space
    precisions: Floats
    shared_variance: float
    heat: float


@helper
def _aim(likelihood: Likelihood, guide: Guide, space: Space, heat: float) -> None:
    """The agent's likelihood changes under the guide, so its slope is worked out afresh."""
    strength, slope, anchored = space.rows[_STRENGTH], space.rows[_SAVED], space.rows[_WHITE]
    for j in range(space.pulls.shape[0]):
        for k in range(strength.shape[0]):
            strength[k] = math.exp(guide.anchor[j, k])
        likelihood_slope(likelihood, j, strength, slope)
        multiply(guide.inverse_root, slope, space.pulls[j])
        multiply(guide.root, guide.anchor[j], anchored)
        for k in range(strength.shape[0]):
            space.pulls[j, k] = heat * (space.pulls[j, k] + guide.sharpness[j] * anchored[k])


@subroutine
def _fill_frame(setting: Setting, member: int, frame: Floats) -> float:
    """The guide's posterior under this member. Gives its log evidence."""
    guide, (features, size) = setting.guide, setting.space.pulls.shape
    for j in range(features):
        multiply(guide.axes[member], setting.space.pulls[j], frame[PULL, j])
    evidence = 0.0
    for i in range(size):
        pull = precision = 0.0
        for j in range(features):
            sharpness = setting.heat * guide.sharpness[j]
            variance = guide.variances[member, i] / setting.precisions[j]
            loading = 1.0 / (1.0 + sharpness * variance)
            frame[LOADING, j, i], frame[SPREAD_OF, j, i] = loading, math.sqrt(variance * loading)
            frame[OFFSET, j, i] = variance * loading * frame[PULL, j, i]
            evidence += math.log(loading) + frame[OFFSET, j, i] * frame[PULL, j, i]
            pull += loading * frame[PULL, j, i]
            precision += loading * sharpness
        variance = guide.variances[member, i] * setting.shared_variance
        left = variance / (1.0 + variance * precision)
        frame[OFFSET, features, i], frame[SPREAD_OF, features, i] = left * pull, math.sqrt(left)
        evidence += left * pull * pull - math.log(1.0 + variance * precision)
    return 0.5 * evidence


@subroutine
def _place(setting: Setting, member: int, frame: Floats, first: int, last: int) -> float:
    """Turn the noise into θ, for these features. Gives the sum of their new misfits."""
    guide, space = setting.guide, setting.space
    (shared, size), total = space.pulls.shape, 0.0
    for i in range(size):
        noise = frame[SPREAD_OF, shared, i] * frame[NOISE, shared, i]
        frame[POINT, shared, i] = frame[OFFSET, shared, i] + noise
    for j in range(first, last):
        guided, sharpness = 0.0, setting.heat * guide.sharpness[j]
        for i in range(size):
            point = frame[OFFSET, j, i] + frame[LOADING, j, i] * frame[POINT, shared, i]
            point += frame[SPREAD_OF, j, i] * frame[NOISE, j, i]
            frame[POINT, j, i] = point
            guided += point * (frame[PULL, j, i] - 0.5 * sharpness * point)
        multiply_transposed(guide.axes[member], frame[POINT, j], space.rows[_WHITE])
        multiply(guide.inverse_root, space.rows[_WHITE], frame[THETA, j])
        exact = log_likelihood(setting.likelihood, j, frame[THETA, j], space.rows[_STRENGTH])
        space.new_misfits[j] = setting.heat * exact - guided
        total += space.new_misfits[j]
    return total


@helper
def _keep(space: Space, frame: Floats, chain: Chain, first: int, last: int) -> None:
    for j in range(first, last):
        space.misfits[j] = space.new_misfits[j]
        for k in range(chain.theta.shape[1]):
            chain.theta[j, k] = frame[THETA, j, k]


@helper
def _whiten(guide: Guide, space: Space, chain: Chain) -> None:
    """Write θ and the shared effect as the prior's independent normals, to the layer POINT."""
    member, (features, size) = chain.member[COVARIANCE], chain.theta.shape
    for j in range(features + 1):
        multiply(guide.root, chain.theta[j] if j < features else chain.shared, space.rows[_WHITE])
        multiply(guide.axes[member], space.rows[_WHITE], space.here[POINT, j])
        for i in range(size):
            space.here[POINT, j, i] /= math.sqrt(guide.variances[member, i])


@helper
def _find_noise(setting: Setting, member: int, frame: Floats) -> None:
    """From what ``_whiten`` wrote."""
    shared, size = setting.space.pulls.shape
    for i in range(size):
        scale = math.sqrt(setting.guide.variances[member, i])
        common = scale * frame[POINT, shared, i]
        frame[NOISE, shared, i] = 0.0
        if setting.shared_variance > 0.0:
            frame[NOISE, shared, i] = (common - frame[OFFSET, shared, i]) / frame[
                SPREAD_OF, shared, i
            ]
        for j in range(shared):
            mean = frame[OFFSET, j, i] + frame[LOADING, j, i] * common
            frame[NOISE, j, i] = (scale * frame[POINT, j, i] - mean) / frame[SPREAD_OF, j, i]


@helper
def _jump(setting: Setting, chain: Chain, evidence: float, misfit: float) -> bool:
    """Propose another member, with the same noise. If accepted, the frame is ``there``."""
    guide, space, features = setting.guide, setting.space, chain.theta.shape[0]
    old, new = chain.member[COVARIANCE], categorical(chain.random, guide.proposals)
    if new == old:
        return False
    for j in range(features + 1):
        multiply_transposed(guide.axes[old], space.here[NOISE, j], space.rows[_WHITE])
        multiply(guide.axes[new], space.rows[_WHITE], space.there[NOISE, j])
    gain = _fill_frame(setting, new, space.there) - evidence
    gain += _place(setting, new, space.there, 0, features) - misfit
    gain += guide.log_weights[new] - guide.log_weights[old]
    if not uniform(chain.random) * guide.proposals[new] < guide.proposals[old] * math.exp(gain):
        return False
    chain.member[COVARIANCE] = new
    _keep(space, space.there, chain, 0, features)
    return True


@subroutine
def _slice(setting: Setting, chain: Chain, frame: Floats, row: int) -> None:
    """An elliptical slice move of one row of noise. The shared row moves every feature."""
    space, random, (features, size) = setting.space, chain.random, chain.theta.shape
    first, last = (row, row + 1) if row < features else (0, features)
    saved, fresh, noise = space.rows[_SAVED], space.rows[_FRESH], frame[NOISE, row]
    level = math.log(1.0 - uniform(random))
    for j in range(first, last):
        level += space.misfits[j]
    for i in range(size):
        saved[i], fresh[i] = noise[i], normal(random)
    angle = 2.0 * math.pi * uniform(random)
    low, high = angle - 2.0 * math.pi, angle
    for _ in range(_MOST_SHRINKS):
        cosine, sine = math.cos(angle), math.sin(angle)
        for i in range(size):
            noise[i] = cosine * saved[i] + sine * fresh[i]
        if _place(setting, chain.member[COVARIANCE], frame, first, last) > level:
            _keep(space, frame, chain, first, last)
            return
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * uniform(random)
    for i in range(size):
        noise[i] = saved[i]


@helper
def guided_moves(
    likelihood: Likelihood, scales: Scales, guide: Guide, space: Space, chain: Chain, heat: float
) -> None:
    features = chain.theta.shape[0]
    _aim(likelihood, guide, space, heat)
    _whiten(guide, space, chain)
    white = space.here[POINT]
    shared_variance = draw_scales(scales, white, white[features], chain, 0.0)
    setting = Setting(likelihood, guide, space, scales.precisions, shared_variance, heat)
    evidence = _fill_frame(setting, chain.member[COVARIANCE], space.here)
    _find_noise(setting, chain.member[COVARIANCE], space.here)
    misfit = _place(setting, chain.member[COVARIANCE], space.here, 0, features)
    _keep(space, space.here, chain, 0, features)
    frame = space.there if _jump(setting, chain, evidence, misfit) else space.here
    for row in range(features + (shared_variance > 0.0)):
        _slice(setting, chain, frame, row)
    _place(setting, chain.member[COVARIANCE], frame, 0, 0)  # The shared effect alone
    multiply_transposed(
        guide.axes[chain.member[COVARIANCE]], frame[POINT, features], space.rows[_WHITE]
    )
    multiply(guide.inverse_root, space.rows[_WHITE], chain.shared)
