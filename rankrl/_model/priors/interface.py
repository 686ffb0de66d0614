"""What the model asks of a prior."""

from collections.abc import Mapping
from typing import ClassVar, Protocol

from rankrl._base import Floats, Ints
from rankrl._kernels import ChainPrior, Likelihood


class Prior(Protocol):
    warm_up: ClassVar[int]  # Sweeps before a chain's first draw, once the likelihood is whole
    settling: ClassVar[int]  # The same, for a warm chain whose posterior has moved
    pools_treatments: ClassVar[bool]  # Whether one treatment's units speak for another's

    def start(self, features: int, treatments: int) -> Floats:
        """A θ (M, K) inside its support."""

    def cuts(self, across: Floats) -> Ints:
        """Cuts of its own for the plan, given the information across each one, (M, K - 1)."""

    def fitted(self, likelihood: Likelihood, noise: Floats) -> dict[str, Floats]:
        """What it works out from the data, given the features' correlation ``noise`` (M, M)."""

    def state(self, fitted: Mapping[str, Floats], features: int, treatments: int) -> ChainPrior:
        """Its compiled side, fresh for one chain. It uses the very arrays of ``fitted``."""

    def anchor(self, theta: Floats, importances: Floats) -> Floats:
        """The index of draws (chain, draw, K, M). It may move their zero, in place."""
