"""The default prior, for treatments that are unrelated labels."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._kernels import ChainPrior, ExchangeableState, Likelihood
from rankrl._model.priors.interface import index_of


@dataclass(frozen=True)
class ExchangeablePrior:
    u: float

    warm_up: ClassVar[int] = 50
    settling: ClassVar[int] = 10

    def start(self, features: int, treatments: int) -> Floats:
        return np.zeros((features, treatments))

    def cuts(self, across: Floats) -> Ints:
        return np.zeros((len(across), 1), dtype=np.int64)

    def state(self, likelihood: Likelihood) -> ChainPrior:
        return ExchangeableState(16.0 / (self.u * self.u))

    def anchor(self, theta: Floats, importances: Floats) -> Floats:
        theta -= theta.min(axis=2, keepdims=True)
        return index_of(theta, importances)
