"""The model that the user chose: its likelihood and its prior."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rankrl._base import number, one_of
from rankrl._model.priors.exchangeable import ExchangeablePrior
from rankrl._model.priors.interface import Prior
from rankrl._model.priors.paper import PaperPrior


@dataclass(frozen=True)
class Model:
    name: str = "calibrated"
    u: float = 10.0
    alpha: float = 1.0

    def __post_init__(self) -> None:
        one_of("model", self.name, ("calibrated", "paper"))
        object.__setattr__(self, "u", number("u", self.u, 0.1, 100))
        object.__setattr__(self, "alpha", number("alpha", self.alpha, 0.05, 1000))

    @property
    def calibrated(self) -> bool:
        """Whether the likelihood is, and not taken at the paper's face value."""
        return self.name == "calibrated"

    @cached_property
    def prior(self) -> Prior:
        return ExchangeablePrior(self.u) if self.calibrated else PaperPrior(self.u, self.alpha)

    def options(self) -> dict[str, Any]:
        """As ``rank`` and the agent take them."""
        return {"model": self.name, "u": self.u, "alpha": self.alpha}
