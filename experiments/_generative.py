"""The paper's generative process."""

from dataclasses import dataclass

import numpy as np

from rankrl._base import Floats, check_size, checked_seed, whole
from rankrl._model import Model


@dataclass(frozen=True)
class SimulatedCounts:
    wins: Floats  # (M, K, K), for ``rankrl.rank_counts``
    index: Floats  # d, (K,)
    weights: Floats  # w, (K, M)


def simulate_counts(
    treatments: int,
    features: int,
    n: int = 10,
    *,
    u: float = 10.0,
    alpha: float = 1.0,
    seed: int | None = 0,
) -> SimulatedCounts:
    """Draw d and w from the paper's prior, then n² independent comparisons of each pair.

    Real units are reused across comparisons, and these are not. The paper's model is exact here
    and nowhere else.
    """
    model, trials = Model("paper", u, alpha), whole("n", n, 1, 10**7) ** 2
    check_size(whole("treatments", treatments, 2), whole("features", features, 1))
    random = np.random.default_rng(checked_seed(seed))
    index = random.uniform(0, model.u * features, treatments)
    weights = random.dirichlet(np.full(features, model.alpha), treatments)
    theta = (index[:, None] * weights).T
    prevailing = 0.5 + 0.5 * np.tanh(0.5 * (theta[:, :, None] - theta[:, None, :]))
    upper = np.triu(random.binomial(trials, prevailing), 1)
    wins = upper + np.tril(trials - upper.transpose(0, 2, 1), -1)
    return SimulatedCounts(wins.astype(float), index, weights)
