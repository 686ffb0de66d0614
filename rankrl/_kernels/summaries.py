"""Summaries of the draws that compare every two treatments in every draw."""

from rankrl._base import Floats
from rankrl._kernels.jit import kernel


@kernel
def add_prevailing(strengths: Floats, total: Floats) -> None:
    """Add up P(r beats s) over ``strengths`` (draw, K), which is exp(θ)."""
    draws, treatments = strengths.shape
    for r in range(treatments):
        for i in range(draws):
            own = strengths[i, r]
            for s in range(treatments):
                total[r, s] += own / (own + strengths[i, s])


@kernel
def count_undominated(theta: Floats, total: Floats) -> None:
    """Count the draws of ``theta`` (draw, K, M) in which no rival is better on every feature."""
    draws, treatments, features = theta.shape
    for i in range(draws):
        for k in range(treatments):
            dominated = False
            for rival in range(treatments):
                j = 0
                while j < features and theta[i, rival, j] > theta[i, k, j]:
                    j += 1
                if j == features:
                    dominated = True
                    break
            if not dominated:
                total[k] += 1.0
