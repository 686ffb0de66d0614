"""The rules of an adaptive trial."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np

from rankrl._base import (
    MOST_ROWS,
    Floats,
    Ints,
    PathLike,
    RankrlError,
    check_keys,
    checked_table,
    located,
    number,
    one_of,
    plain,
    read_toml,
    unknown,
    whole,
)
from rankrl._model import Model, Structure
from rankrl._results import best_shares, bounded, top_two_shares
from rankrl._tables import Factors

_ADDED_FIELDS = ("dose",)
FILE_KEYS: dict[str, tuple[type, ...]] = {
    "design": (dict,),
    "environment": (dict,),
    "replications": (int,),
    "seed": (int,),
    "false_winner_rate": (float,),
}


@dataclass(frozen=True)
class Design:
    """Units are enrolled in batches, with a look at the data after each.

    Args:
        max_units: The trial ends here if no rule has stopped it.
        batch: Units between looks.
        burn_in: Until this many are enrolled, nothing adapts and no rule applies.
        lag: The outcomes of this many latest units are unknown at a look, except the last look.
        allocation: ``"equal"``, ``"thompson"`` (by P(best)), ``"softened"`` or ``"top_two"``.
        softening: The power to which ``"softened"`` raises P(best).
        floor, cap: Bounds on each arm's share of a batch.
        control: The control's label. It is never dropped.
        control_share: A fixed share of each batch for the control.
        superiority: Name a winner once its P(best), among the arms left, is above this.
        inferiority: Drop an arm whose P(best) is below this. The last arm left wins, or if it
            is the control, the trial stops for futility.
        equivalence: Stop once the indexes of the arms left lie within ``equivalence_margin``, with
            this probability.
        futility: Drop an arm once, with this probability, it does not beat the control's index by
            ``futility_margin``. Stop if only the control is left.
        block_by_batch: Compare only units of the same batch, which removes a drift in time.
        draws: Posterior draws at each look.
        dose: True if the arms' labels are amounts, or else a list of them. Neighbours then inform
            each other, and the design adapts without waiting for outcomes from every arm.
    """

    max_units: int
    batch: int
    _: KW_ONLY
    burn_in: int = 0
    lag: int = 0
    allocation: str = "thompson"
    softening: float = 0.5
    floor: float = 0.0
    cap: float = 1.0
    control: Any = None
    control_share: float | None = None
    superiority: float | None = 0.99
    inferiority: float | None = None
    equivalence: float | None = None
    equivalence_margin: float | None = None
    futility: float | None = None
    futility_margin: float = 0.0
    block_by_batch: bool = False
    draws: int = 800
    dose: bool | Sequence[float] = False

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, plain(getattr(self, field.name)))
        whole("max_units", self.max_units, 2, MOST_ROWS)
        whole("batch", self.batch, 2 if self.block_by_batch else 1, self.max_units)
        whole("burn_in", self.burn_in, 0, self.max_units)
        whole("lag", self.lag, 0, self.max_units)
        whole("draws", self.draws, 100, 1_000_000)
        one_of("allocation", self.allocation, ("equal", "thompson", "softened", "top_two"))
        number("softening", self.softening, most=1, above=0)
        number("floor", self.floor, 0, 0.5)
        number("cap", self.cap, self.floor, 1, above=0)
        number("futility_margin", self.futility_margin)
        optional = {
            "control_share": (0.01, 0.99),
            "superiority": (0.5, 1),
            "inferiority": (0, 0.5),
            "equivalence": (0.5, 1),
            "equivalence_margin": (0, np.inf),
            "futility": (0.5, 1),
        }
        for name, bounds in optional.items():
            if getattr(self, name) is not None:
                number(name, getattr(self, name), *bounds)
        if not isinstance(self.block_by_batch, bool):
            raise RankrlError(f"block_by_batch must be true or false, not {self.block_by_batch!r}.")
        if isinstance(self.dose, list | tuple | np.ndarray) and len(self.dose):
            object.__setattr__(self, "dose", tuple(number("A dose", x) for x in self.dose))
        elif not isinstance(self.dose, bool):
            raise RankrlError(f"dose must be true, false or a list of amounts, not {self.dose!r}.")
        for name, needed in (
            ("control_share", "control"),
            ("futility", "control"),
            ("equivalence", "equivalence_margin"),
            ("equivalence_margin", "equivalence"),
        ):
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise RankrlError(f"{name} needs {needed} too.")

    @staticmethod
    def from_toml(path: PathLike) -> "Design":
        """Read the ``[design]`` table of a TOML file."""
        table = read_toml(path)
        with located(path):
            return design_of(checked_table(table, FILE_KEYS))


def design_of(table: Mapping[str, Any]) -> Design:
    with located("In [design]"):
        given = table.get("design", {})
        check_keys(given, [field.name for field in fields(Design)])
        for key in "max_units", "batch":
            if key not in given:
                raise RankrlError(f"{key} is missing. It takes a whole number.")
        return Design(**given)


def stored_settings(design: Design) -> dict[str, Any]:
    """A field that a kept folder may not know of is left out while it has its default."""
    defaults = {x.name: x.default for x in fields(Design) if x.name in _ADDED_FIELDS}
    return {k: v for k, v in asdict(design).items() if k not in defaults or v != defaults[k]}


@lru_cache(maxsize=4)  # A prior over doses takes longer to set up than a trial does to run.
def model_of(dose: Any, treatments: tuple[Any, ...]) -> Model:
    if not dose:
        return Model()
    if dose is not True and len(dose) != len(treatments):
        raise RankrlError(f"dose must list {len(treatments)} amounts, one for each arm.")
    doses = Factors.of_doses(treatments, treatments if dose is True else dose).array(treatments)
    return Model(structure=Structure.of_doses(doses))


def control_of(design: Design, treatments: Sequence[Any]) -> int | None:
    """The control's action, once the design is found to suit these treatments."""
    model_of(design.dose, tuple(treatments))
    control = None
    if design.control is not None:
        if design.control not in treatments:
            raise unknown("control", design.control, treatments)
        control = treatments.index(design.control)
    free = len(treatments) - (design.control_share is not None)
    share = 1 - (design.control_share or 0)
    if design.floor * free > share + 1e-9:
        raise RankrlError(f"floor must be at most {share / free:.3g} with {len(treatments)} arms.")
    if design.cap * free < share - 1e-9:
        raise RankrlError(f"cap must be at least {share / free:.3g} with {len(treatments)} arms.")
    if (design.inferiority or 0) >= 1 / len(treatments):
        raise RankrlError(f"inferiority must be below 1/{len(treatments)}, or all arms could go.")
    return control


def shares_of(design: Design, index: Floats | None, active: Ints, control: int | None) -> Floats:
    """The active arms' shares of the next batch, from draws of their index if there are any."""
    free = np.ones(active.size, dtype=bool) if design.control_share is None else active != control
    shares = np.ones(free.sum())
    if index is not None and design.allocation == "top_two":
        shares = top_two_shares(index[:, free])
    elif index is not None and design.allocation != "equal":
        power = design.softening if design.allocation == "softened" else 1.0
        shares = best_shares(index[:, free]) ** power
    room = 1.0 - (design.control_share or 0.0)
    # Once arms are dropped, the cap gives way as far as it has to.
    floor, cap = design.floor / room, max(design.cap / room, 1 / shares.size)
    bounds = np.full(shares.size, floor), np.full(shares.size, cap)
    result = np.full(active.size, 1 - room)
    result[free] = room * bounded(shares / shares.sum(), *bounds)
    return result
