"""Rank a finished experiment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rankrl import _checks
from rankrl._counts import Tally, tally_of_wins
from rankrl._errors import RankrlError, checked_seed, listing, whole
from rankrl._goals import GoalsLike, Max, as_goals, importances_of
from rankrl._grouped import GroupedResult
from rankrl._kernels.jit import Floats
from rankrl._limits import check_size
from rankrl._model import Likelihood, Model
from rankrl._posterior import sample
from rankrl._result import Draws, Result
from rankrl._tables.labels import Labels, plain
from rankrl._tables.read import Data, Roles, read_units
from rankrl._tables.table import ReadOptions
from rankrl._units import Units

_PAPER_WARNING = (
    'model="paper" counts every pair of units as an independent trial, so its probabilities are'
    " far too sure. Decide with the default model."
)
_MOST_GROUPS = 1_000


@dataclass(frozen=True)
class Sampling:
    model: Model
    draws: int | None = None
    chains: int = 4
    seed: int | None = 0
    progress: bool = False

    def __post_init__(self) -> None:
        if self.draws is not None:
            object.__setattr__(self, "draws", whole("draws", self.draws, 8))
        object.__setattr__(self, "chains", whole("chains", self.chains, 1, 1000))
        object.__setattr__(self, "seed", checked_seed(self.seed))

    def run(self, tally: Tally, importances: Floats) -> tuple[Draws, dict[str, Any]]:
        """The draws, and the settings that would repeat them."""
        model = self.model
        draws = self.draws or (2000 if tally.wins.size <= 100_000 else 500)
        seed = np.random.SeedSequence(self.seed)
        theta = sample(Likelihood.of(tally, model), model, draws, self.chains, seed, self.progress)
        if model.calibrated:
            theta -= theta.min(axis=2, keepdims=True)
        index = (theta.reshape(-1, importances.size) @ importances).reshape(theta.shape[:3])
        if not model.calibrated:
            index -= index.min(axis=2, keepdims=True)
        theta.flags.writeable = index.flags.writeable = False
        settings = {"model": model.name, "u": model.u, "alpha": model.alpha}
        sampling = {"draws": draws, "chains": self.chains, "seed": self.seed}
        return Draws(index, theta), settings | sampling


@overload
def rank(
    data: Data, treatment: Any = ..., goals: GoalsLike = ..., *,
    block: Any = ..., unit: Any = ..., by: None = ...,
    model: str = ..., u: float = ..., alpha: float = ...,
    draws: int | None = ..., chains: int = ..., seed: int | None = ..., progress: bool = ...,
    **reading: Unpack[ReadOptions],
) -> Result: ...  # fmt: skip
@overload
def rank(
    data: Data, treatment: Any = ..., goals: GoalsLike = ..., *,
    block: Any = ..., unit: Any = ..., by: str | int | Sequence[Any],
    model: str = ..., u: float = ..., alpha: float = ...,
    draws: int | None = ..., chains: int = ..., seed: int | None = ..., progress: bool = ...,
    **reading: Unpack[ReadOptions],
) -> GroupedResult: ...  # fmt: skip
def rank(
    data: Data,
    treatment: Any = None,
    goals: GoalsLike | None = None,
    *,
    block: Any = None,
    unit: Any = None,
    by: Any = None,
    model: str = "calibrated",
    u: float = 10.0,
    alpha: float = 1.0,
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = 0,
    progress: bool = False,
    **reading: Unpack[ReadOptions],
) -> Result | GroupedResult:
    """The posterior over rankings of the treatments in a table.

    Args:
        data: A DataFrame, or the path of a text file or workbook, with a row for each unit.
        treatment: The column that names each unit's treatment, or a list of columns.
        goals: Each feature's column, mapped to ``"max"``, ``"min"`` or a goal.
        block: Units are compared only with those that share this column's label.
        unit: Rows that share this column's label are averaged, and count as one unit.
        by: Rank each of this column's groups on its own, and return a ``GroupedResult``.
        model: ``"calibrated"``, or ``"paper"`` for the BTME as published, which is too sure.
        u: The bound on the sub-indexes.
        alpha: The Dirichlet prior on the weights, in the paper's model.
        draws: For each chain. The default is 2,000, or 500 once M·K² is above 100,000.
        chains: Independent chains, which run on threads.
        seed: The same seed gives the same result. None picks one and records it in ``settings``.
        progress: Show a bar on standard error during a long run.
        **reading: ``sheet``, ``cells``, ``encoding``, ``separator``, ``decimal``, ``missing``,
            ``levels``, ``long``, ``wide`` and ``fill_down``. See docs/input.md.

    The method is that of Pebes-Trujillo et al. (arXiv:2410.17604), calibrated as docs/method.md
    describes. It takes units to be independent, and values to be missing at random.
    """
    sampling = Sampling(Model(model, u, alpha), draws, chains, seed, progress)
    roles = Roles(treatment, block, unit, by)
    units, groups = read_units(data, roles, as_goals({} if goals is None else goals), reading)
    described: dict[str, Any] = {"data": None if isinstance(data, pd.DataFrame) else str(data)}
    described |= {**vars(roles), **reading}
    given = {
        key: value for key, value in described.items() if value is not None and value is not False
    }
    if groups is None:
        return rank_units(units, sampling, given)
    return _rank_groups(units, groups, sampling, given)


def rank_units(units: Units, sampling: Sampling, described: dict[str, Any]) -> Result:
    _checks.check_units(units)
    treatments, features = units.treatment.names, tuple(units.goals)
    tally = units.count()
    if units.block is not None:
        _checks.check_connected(tally, treatments, features, f"{units.where}The blocks")
    warnings = [
        *units.warnings,
        *_checks.missingness_warnings(units),
        *_checks.separation_warnings(tally, treatments, features),
        *([] if sampling.model.calibrated else [_PAPER_WARNING]),
    ]
    importances = importances_of(units.goals)
    draws, settings = sampling.run(tally, importances)
    settings = {**described, "goals": dict(units.goals), **settings}
    return Result(treatments, features, importances, draws, tally, units, warnings, settings)


def _rank_groups(
    units: Units, groups: Labels, sampling: Sampling, described: dict[str, Any]
) -> GroupedResult:
    if len(groups.names) > _MOST_GROUPS:
        raise RankrlError(
            f"{units.where}by makes {len(groups.names):,} groups, and the limit is"
            f" {_MOST_GROUPS:,}. Was an ID column or a measurement given?"
        )
    results, warnings = {}, list(units.warnings)
    for code, name in enumerate(groups.names):
        part = replace(units.keep(groups.codes == code), where="", notes=(), warnings=())
        part = part.keep(part.measured().min(axis=0)[part.treatment.codes] > 0)
        try:
            results[name] = rank_units(part, sampling, described)
        except RankrlError as error:
            warnings.append(f"The group {name} was left out. {error}")
            continue
        if absent := [k for k in units.treatment.names if k not in part.treatment.names]:
            warnings.append(f"The group {name} is ranked without {listing(absent)}: no values.")
    if not results:
        raise RankrlError(f"{units.where}No group can be ranked. {warnings[-1]}")
    return GroupedResult(results, units, warnings)


def rank_counts(
    wins: ArrayLike,
    *,
    treatments: Sequence[Any] | None = None,
    features: Sequence[Any] | None = None,
    importances: Sequence[float] | None = None,
    u: float = 10.0,
    alpha: float = 1.0,
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = 0,
) -> Result:
    """Rank from the wins of independent comparisons, such as games, with the paper's model.

    ``wins[j, r, s]`` is how often r beat s on feature j, and a (K, K) array is one feature.
    The diagonal is ignored. Without names, treatments and features are numbered from 0.
    """
    sampling = Sampling(Model("paper", u, alpha), draws, chains, seed)
    counts = _checked_wins(wins)
    size, count = counts.shape[1], counts.shape[0]
    names, feature_names = (
        _names("treatments", treatments, size),
        _names("features", features, count),
    )
    weights = [1.0] * count if importances is None else list(importances)
    if len(weights) != count:
        raise RankrlError(f"importances must have {count} entries, one for each feature.")
    scaled = importances_of(as_goals({j: Max(importance=v) for j, v in enumerate(weights)}))
    tally = tally_of_wins(counts)
    _checks.check_connected(tally, names, feature_names, "The counts")
    warnings = list(_checks.separation_warnings(tally, names, feature_names))
    drawn, settings = sampling.run(tally, scaled)
    return Result(names, feature_names, scaled, drawn, tally, None, warnings, settings)


def _checked_wins(wins: ArrayLike) -> Floats:
    try:
        given = np.asarray(wins, dtype=float)
    except (TypeError, ValueError):
        raise RankrlError("wins must be an array of numbers, of shape (M, K, K).") from None
    counts = given[None] if given.ndim == 2 else given
    if counts.ndim != 3 or counts.shape[1] != counts.shape[2] or not counts.size:
        raise RankrlError(f"wins must have the shape (M, K, K) or (K, K), not {given.shape}.")
    if counts.shape[1] < 2:
        raise RankrlError("A ranking needs at least two treatments, and there is only one.")
    check_size(counts.shape[1], counts.shape[0])
    counts = np.where(np.eye(counts.shape[1], dtype=bool), 0.0, counts)
    if (bad := np.argwhere(~((counts >= 0) & (counts <= 1e15)))).size:
        place = tuple(bad[0].tolist())
        raise RankrlError(
            f"wins{list(place)} is {counts[place]}, but a count must be finite and not negative."
        )
    return counts


def _names(kind: str, given: Sequence[Any] | None, size: int) -> tuple[Any, ...]:
    names = tuple(range(size) if given is None else map(plain, given))
    if len(set(names)) != size or len(names) != size:
        raise RankrlError(f"{kind} must be {size} different names, to match wins.")
    return names
