"""The generative process of the paper's Bradley–Terry model (Pebes-Trujillo et al.).

For the treatments k and l, and the feature j of M (arXiv:2410.17604):

    d_k ~ Uniform(0, uM),  w_k ~ Dirichlet(α),  θ_kj = d_k w_kj
    wins_jkl ~ Binomial(n², logistic(θ_kj − θ_lj))
"""

from dataclasses import dataclass

import numpy as np

from rankrl._base import Floats, check_size, checked_seed, whole
from rankrl._model import Model


@dataclass(frozen=True)
class SimulatedCounts:
    """What ``simulate_counts`` returns.

    Attributes:
        wins: (M, K, K), how often the row beat the column, for ``rankrl.rank_counts``.
        index: (K,), the true index d.
        weights: (K, M), the true weights w.
    """

    wins: Floats
    index: Floats
    weights: Floats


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

    Args:
        treatments: Their number, K.
        features: Their number, M.
        n: The units that each treatment would have.
        u: The bound on the sub-indexes: d is uniform from 0 to uM.
        alpha: The Dirichlet prior on the weights.
        seed: The same seed gives the same counts.

    Returns:
        The ``wins`` (M, K, K), and the true ``index`` (K,) and ``weights`` (K, M).

    Example:
        >>> from rankrl.experiments import simulate_counts
        >>> counts = simulate_counts(treatments=4, features=2, n=5)
        >>> counts.wins.shape
        (2, 4, 4)
        >>> int(counts.wins[0, 0, 1] + counts.wins[0, 1, 0])
        25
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
