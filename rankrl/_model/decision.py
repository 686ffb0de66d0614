"""The decision rule: the index, and which treatment is best.

    index_k = Σ_j v_j θ_kj,  with importances v of mean 1

In one draw, or in a simulated truth, the best treatment is the one with the highest index. Over
draws, treatments are ordered by their mean index, which is the Bayes rule when the loss is the
index forgone. P(best) would not do for that: it favours the treatment of which least is known.

The agent's kernel (``_kernels/thompson.py``) and the report's sliders (``sliders.js``) apply the
same rule where this module cannot run, and tests hold them to it.
"""

import numpy as np

from rankrl._base import Floats, Ints


def index_of(theta: Floats, importances: Floats) -> Floats:
    """From sub-indexes (..., K, M) to the index (..., K)."""
    index: Floats = theta.reshape(-1, importances.size).dot(importances).reshape(theta.shape[:-1])
    return index


def best_in(index: Floats) -> Ints:
    """The best treatment in each draw of ``index`` (..., K)."""
    best: Ints = index.argmax(axis=-1)
    return best


def best_shares(index: Floats) -> Floats:
    """P(best): the share of the draws (draw, K) in which each treatment is best."""
    return np.bincount(best_in(index), minlength=index.shape[1]) / len(index)


def order_of(index: Floats) -> Ints:
    """The treatments by their mean over the draws (draw, K), the recommended one first."""
    return np.argsort(-index.mean(axis=0), kind="stable")


def leader_of(index: Floats) -> int:
    """The treatment to recommend, given these draws (draw, K)."""
    return int(order_of(index)[0])
