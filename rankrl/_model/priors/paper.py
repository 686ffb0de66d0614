"""The prior of Pebes-Trujillo et al., Ranking of Multi-Response Experiment Treatments.

    θ_kj = d_k·w_kj    d_k ~ Uniform(0, uM)    w_k ~ Dirichlet(α)

d_k is a treatment's dominance, and w_k its shares by feature (arXiv:2410.17604).
``_kernels.priors.paper`` has the density of θ.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._kernels import ChainPrior, Likelihood, PaperState
from rankrl._model.decision import index_of
from rankrl._model.priors.slow_directions import slow_directions

# These bear on speed alone, which ``make bench-speed PARTS=draws`` measures.
_MOST_OPEN_GAPS, _MOVES_PER_GAP, _LOWEST_CUTS = 6, 4, 3
_OPEN_GAP = 5.0  # The information across it is less than this.


@dataclass(frozen=True)
class PaperPrior:
    u: float
    alpha: float

    # tests/rankrl/test_sampler.py checks that a chain from a cold start is calibrated.
    warm_up: ClassVar[int] = 200
    settling: ClassVar[int] = 100
    pools_treatments: ClassVar[bool] = False

    def start(self, features: int, treatments: int) -> Floats:
        return np.full((features, treatments), 0.5 * self.u)

    def cuts(self, across: Floats) -> Ints:
        # This prior leaves an open gap nearly flat, so it takes several moves to cross. It also
        # presses the worst treatments against θ = 0, so that only those above them can move.
        widest = np.argsort(across, axis=1, kind="stable")[:, :_MOST_OPEN_GAPS]
        gaps = np.where(np.take_along_axis(across, widest, 1) < _OPEN_GAP, widest + 1, -1)
        lowest = np.tile(np.arange(min(_LOWEST_CUTS, across.shape[1] + 1)), (len(across), 1))
        return np.concatenate([*[gaps] * _MOVES_PER_GAP, lowest], axis=1)

    def fitted(self, likelihood: Likelihood, noise: Floats) -> dict[str, Floats]:
        return {"valleys": slow_directions(likelihood, self.u)}  # Saved agents have this key.

    def state(self, fitted: Mapping[str, Floats], features: int, treatments: int) -> ChainPrior:
        return PaperState(
            self.alpha, self.u, np.empty(treatments), fitted["valleys"],
            np.empty((features, treatments)), np.empty((2, features)),
        )  # fmt: skip

    def anchor(self, theta: Floats, importances: Floats) -> Floats:
        index = index_of(theta, importances)
        index -= index.min(axis=2, keepdims=True)
        return index
