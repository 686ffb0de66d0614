"""The model that the user chose: its likelihood and its prior."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rankrl._base import PAPER, check_compatible, number, one_of, option
from rankrl._model.gaussian_process import GaussianProcess
from rankrl._model.priors.exchangeable import ExchangeablePrior
from rankrl._model.priors.gaussian_process import GaussianProcessPrior
from rankrl._model.priors.interface import Prior
from rankrl._model.priors.paper import PaperPrior


@dataclass(frozen=True)
class Model:
    name: str = "calibrated"
    u: float = 10.0
    alpha: float = 1.0
    gp: GaussianProcess | None = None

    def __post_init__(self) -> None:
        one_of("model", self.name, ("calibrated", "paper"))
        object.__setattr__(self, "u", number("u", self.u, 0.1, 100))
        object.__setattr__(self, "alpha", number("alpha", self.alpha, 0.05, 1000))
        if self.gp is not None and not self.calibrated:
            check_compatible({"dose" if any(self.gp.is_dose) else "factorial", PAPER})

    def warnings(self) -> Iterator[str]:
        if self.calibrated and self.alpha != Model.alpha:
            yield (
                f"{option('alpha')} does nothing here: it is a prior of"
                f" {option('model', 'paper')}, and not a significance level."
            )

    def settings(self) -> set[str]:
        """What differs from the default, as ``check_compatible`` takes it."""
        changed = {
            PAPER: not self.calibrated,
            "u": self.u != Model.u,
            "alpha": self.alpha != Model.alpha,
        }
        return {setting for setting, differs in changed.items() if differs}

    @property
    def calibrated(self) -> bool:
        """Whether the likelihood is, and not taken at the paper's face value."""
        return self.name == "calibrated"

    @cached_property
    def prior(self) -> Prior:
        if self.gp is not None:
            return GaussianProcessPrior(self.u, self.gp)
        return ExchangeablePrior(self.u) if self.calibrated else PaperPrior(self.u, self.alpha)

    def options(self) -> dict[str, Any]:
        """As ``rank`` and the agent take them."""
        return {"model": self.name, "u": self.u, "alpha": self.alpha}
