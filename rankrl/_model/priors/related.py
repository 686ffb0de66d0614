"""The prior for treatments that are doses, or combinations of factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from rankrl._base import Floats, one_blas_thread
from rankrl._kernels import (
    FRAME_LAYERS,
    LARGEST_THETA,
    OWN,
    SPACE_ROWS,
    ChainPrior,
    Guide,
    Likelihood,
    RelatedState,
    Space,
)
from rankrl._model.fitting import laplacian, posterior_mode, win_chances
from rankrl._model.gaussian_process import GaussianProcess
from rankrl._model.priors.exchangeable import ExchangeablePrior

_FIRST_RIDGE = 0.5
_MOST_GUIDES, _NEAR = 4, 0.4
_TAUS = np.geomspace(0.3, 5, 8)[:, None, None, None]
# The prior probability that a feature goes its own way, and the extra weight of I if it does
_OWN_WAY, _OWN_AND_UNRELATED = 0.1, 0.4
_ALONE_AND_UNRELATED = 0.2
_FROM_THE_PRIOR = 0.2  # The share of the proposals that ignore the evidence


@dataclass(frozen=True)
class RelatedPrior(ExchangeablePrior):
    gp: GaussianProcess

    pools_treatments: ClassVar[bool] = True

    @property
    def largest_tau(self) -> float:
        """Small steps between neighbouring doses add up to a wide range."""
        return self.u / (2 if any(self.gp.is_dose) else 4)

    @cached_property
    def _covariances(self) -> Floats:
        """The likelihood ignores the mean over treatments, so that gets a modest variance."""
        family = np.array([self.gp.covariance(x) for x in self.gp.kernels])
        tried = self.gp.tried
        family -= family[:, tried].mean(axis=1, keepdims=True)
        family -= family[:, :, tried].mean(axis=2, keepdims=True)
        covariances: Floats = family + 1 / tried.sum()
        return covariances

    @cached_property
    def _inverses(self) -> Floats:
        with one_blas_thread():
            inverses = np.linalg.inv(self._covariances)
        return np.ascontiguousarray(0.5 * (inverses + inverses.transpose(0, 2, 1)))

    def _rough_mode(self, likelihood: Likelihood) -> Floats:
        """As if the treatments were unrelated, with each feature's τ fitted in turn."""
        ridge: float | Floats = _FIRST_RIDGE
        for _ in range(_MOST_GUIDES):
            mode = posterior_mode(likelihood, ridge, 0.01)
            ridge = np.clip(
                1 / (mode.var(axis=1, keepdims=True) + 1e-9), self.largest_tau**-2, _FIRST_RIDGE
            )
            if (ridge == _FIRST_RIDGE).all():
                break
        return mode

    def weights(self, features: int) -> Floats:
        """The members' prior. One feature shows little of the curve's shape, so it hedges more."""
        weights = np.array([member.weight for member in self.gp.kernels])
        return weights if features > 1 else _leaning_to_unrelated(weights, _ALONE_AND_UNRELATED)

    def fitted(self, likelihood: Likelihood, noise: Floats) -> dict[str, Floats]:
        weights = self.weights(len(noise))
        with one_blas_thread():
            at = self._rough_mode(likelihood)
            for _ in range(_MOST_GUIDES):  # Where treatments separate, the first is far off.
                guide = _guide(likelihood, at, self._covariances, weights, noise)
                if (guide.anchor - at).std(axis=1).max() < _NEAR:
                    break
                at = guide.anchor
        arrays = {name: np.ascontiguousarray(array) for name, array in guide._asdict().items()}
        return super().fitted(likelihood, noise) | arrays

    def state(self, fitted: Mapping[str, Floats], features: int, treatments: int) -> ChainPrior:
        here, there = np.zeros((2, FRAME_LAYERS, features + 1, treatments))
        pulls, rows = np.empty((features, treatments)), np.empty((SPACE_ROWS, treatments))
        space = Space(
            here,
            there,
            pulls,
            np.empty(features),
            np.empty(features),
            rows,
            np.empty(OWN + features, dtype=np.int64),
        )
        guide = Guide(*(fitted[name] for name in Guide._fields))
        scales = self.scales(fitted, features)
        return RelatedState(scales, self._inverses, guide, space, *np.empty((2, treatments)))


def _leaning_to_unrelated(weights: Floats, share: float) -> Floats:
    leaning: Floats = (1 - share) * weights + share * (np.arange(weights.size) == 0)
    return leaning


def own_way_weights(weights: Floats) -> Floats:
    """The prior of one feature's own covariance, and last that it has none."""
    return np.append(_OWN_WAY * _leaning_to_unrelated(weights, _OWN_AND_UNRELATED), 1 - _OWN_WAY)


def _guide(
    likelihood: Likelihood, mode: Floats, covariances: Floats, weights: Floats, noise: Floats
) -> Guide:
    """A Gaussian likelihood about ``mode``, with one shape of curvature for all features."""
    (trials, won), size = likelihood, covariances.shape[1]
    chances = win_chances(mode)
    curvatures = laplacian(trials * chances * (1 - chances))
    sharpness = np.trace(curvatures, axis1=1, axis2=2) / size + 1e-6
    # The trace of I stands in for the mean and the untried, of which the data say nothing.
    shape = (curvatures / sharpness[:, None, None]).mean(axis=0)
    values, vectors = np.linalg.eigh(shape + 1e-3 / max(sharpness.max(), 1.0) ** 0.5 * np.eye(size))
    root, inverse_root = ((vectors * values**power) @ vectors.T for power in (0.5, -0.5))
    variances, axes = np.linalg.eigh(root @ covariances @ root)
    variances = np.maximum(variances, 1e-15 * variances.max())

    slope = won - (trials * chances).sum(axis=2)
    pulls = (slope @ inverse_root + sharpness[:, None] * (mode @ root)) @ axes  # (F, M, K)
    prior = _TAUS**2 * variances[:, None]
    left = prior / (1 + prior * sharpness[:, None])  # (τ, F, M, K)
    log_chances = 0.5 * (left * pulls**2 + np.log(left / prior)).sum(axis=3)
    log_chances -= 2 * np.log(_TAUS[..., 0]) + 0.5 / _TAUS[..., 0] ** 2
    by_feature = np.logaddexp.reduce(log_chances, axis=0)
    own_weights = own_way_weights(weights)
    alone = np.log(own_weights[:-1, None]) + by_feature
    joined = np.log(own_weights[-1]) + by_feature
    either = np.logaddexp(joined, np.logaddexp.reduce(alone, axis=0))
    evidence = either.sum(axis=1) - either.sum(axis=1).max()

    # Features that err together are fewer witnesses than they seem.
    power = len(noise) / (noise**2).sum()
    chosen = weights * np.exp(power * evidence)
    chosen /= chosen.sum()
    means = np.einsum("tfm,tfmk->fmk", np.exp(log_chances - by_feature), left) * pulls
    stays = chosen[:, None] * np.exp(joined - either)
    if_alone = np.exp(alone - np.logaddexp.reduce(alone, axis=0))
    held = stays + (1 - stays.sum(axis=0)) * if_alone
    anchor = np.einsum("fm,fmi,fki->mk", held, means, axes) @ inverse_root
    leaving = (1 - _FROM_THE_PRIOR) * if_alone + _FROM_THE_PRIOR * weights[:, None]
    return Guide(
        anchor.clip(-0.1 * LARGEST_THETA, 0.1 * LARGEST_THETA), sharpness, root, inverse_root,
        axes.transpose(0, 2, 1), variances, np.log(weights) + (power - 1) * evidence,
        (1 - _FROM_THE_PRIOR) * chosen + _FROM_THE_PRIOR * weights,
        np.log(own_weights), np.column_stack([leaving.T, np.ones(len(won))]),
    )  # fmt: skip
