"""What the sampler asks of a prior. It is compiled once for each prior that is used."""

from typing import Protocol

from rankrl._kernels.jit import method
from rankrl._kernels.state import Chain, Likelihood, Pace, Run, Slopes


class ChainPrior(Protocol):
    """A prior's constants, and the state that it keeps for one chain."""

    def begin_sweep(self, likelihood: Likelihood, chain: Chain, pace: Pace) -> None:
        """Make any moves of its own."""

    def begin_feature(self, chain: Chain, j: int) -> float:
        """Get ready for the moves of feature j. What this returns is passed to ``slopes``."""

    def slopes(self, chain: Chain, run: Run, shift: float, given: float) -> Slopes:
        """The log prior if ``run`` were shifted. The change is -inf outside its support."""

    def shifted(self, chain: Chain, run: Run, shift: float) -> None:
        """Take note that the shift was accepted."""


@method
def begin_sweep(prior: ChainPrior, likelihood: Likelihood, chain: Chain, pace: Pace) -> None:
    prior.begin_sweep(likelihood, chain, pace)


@method
def begin_feature(prior: ChainPrior, chain: Chain, j: int) -> float:
    return prior.begin_feature(chain, j)


@method
def slopes(prior: ChainPrior, chain: Chain, run: Run, shift: float, given: float) -> Slopes:
    return prior.slopes(chain, run, shift, given)


@method
def shifted(prior: ChainPrior, chain: Chain, run: Run, shift: float) -> None:
    prior.shifted(chain, run, shift)
