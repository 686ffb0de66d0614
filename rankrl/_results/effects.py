"""Each treatment's mean in the user's units, adjusted for the design (docs/method.md)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rankrl._base import Bools, Floats, number
from rankrl._goals import Goal, TimeGoal, levels_in, scores_of
from rankrl._model import (
    Design,
    GaussianProcess,
    Means,
    MixedModel,
    Term,
    effective_weights,
    log_hazards,
    means_of,
    policy_means,
    pseudo_values,
    surface_of,
    within_horizon,
)
from rankrl._results.design import Terms, covariates_of
from rankrl._tables import Units

_DRAWS, _FEWEST_DRAWS, _MOST_NUMBERS = 8000, 2000, 1_000_000  # Limits on the work

_ModelOf = Callable[[bytes], tuple[MixedModel, Bools]]


class Effect(NamedTuple):
    """Of one measured column."""

    means: Means
    horizon: float | None = None  # Of a censored time, whose mean is restricted to it
    hazards: Means | None = None  # Logarithms, up to a constant

    def averaged(self, weights: Floats) -> "Effect":
        """Over the treatments of each row of ``weights`` (levels, K)."""

        def of(means: Means) -> Means:
            both = np.vstack([means.estimate, means.draws])
            found = np.array([both[:, row > 0] @ row[row > 0] for row in weights]).T
            return means._replace(estimate=found[0], draws=found[1:])

        return self._replace(means=of(self.means), hazards=self.hazards and of(self.hazards))

    def table(self, control: int | None, level: float) -> dict[str, Floats]:
        tail = (1 - number("level", level, most=1, above=0)) / 2
        estimate, draws, is_rate = self.means[:3]

        def columns(name: str, estimate: Floats, draws: Floats) -> dict[str, Floats]:
            low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
            prefix = "" if name == "mean" else f"{name}_"
            # With no event, or no unit without one, the interval reaches the end of the scale.
            low, high = (
                np.where(estimate < low, estimate, low),
                np.where(estimate > high, estimate, high),
            )
            return {name: estimate, f"{prefix}low": low, f"{prefix}high": high}

        def contrast(name: str, estimate: Floats, draws: Floats, ratio: bool) -> dict[str, Floats]:
            assert control is not None
            own = np.arange(estimate.size) == control
            parts = (np.where(own, 0.0, x - x[..., [control]]) for x in (estimate, draws))
            found = columns(name, *parts)
            return {key: np.exp(x) for key, x in found.items()} if ratio else found

        found = columns("mean", estimate, draws)
        if control is None:
            return found
        found |= contrast("difference", estimate, draws, False)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if is_rate:
                found |= contrast("risk_ratio", np.log(estimate), np.log(draws), True)
                odds = (np.log(x / (1 - x)) for x in (estimate, draws))
                found |= contrast("odds_ratio", next(odds), next(odds), True)
            if self.hazards is not None:
                found |= contrast("hazard_ratio", *self.hazards[:2], True)
        return found


@dataclass(frozen=True)
class Effects:
    """They are worked out when one is first asked for."""

    units: Units
    seed: int
    terms: Terms = field(default_factory=dict)
    gp: GaussianProcess | None = None
    unsupported: Floats | None = None  # (K,): the share of a log's units that say nothing of each
    policies: Floats | None = None  # (K, N): each one's weights on the units of ``units.log``
    progress: bool = False
    _found: dict[Any, Effect] = field(default_factory=dict)

    @property
    def goals(self) -> dict[Any, Goal]:
        """By column: a Priority's levels stand in its place."""
        return dict(x for pair in self.units.goals.items() for x in levels_in(*pair).items())

    def of(self, column: Any) -> Effect:
        if not self._found:
            model_of = lru_cache(maxsize=1)(self._model)  # Columns with the same gaps share one.
            self._found.update({name: self._effect(name, model_of) for name in self.goals})
        return self._found[column]

    def merits(self, column: Any, means: Floats) -> Floats:
        """Higher is nearer to the column's goal."""
        goal = self.goals[column]
        if isinstance(goal, TimeGoal):
            return means if goal._longer else -means
        return np.asarray(scores_of({column: goal}, means[None])[0])

    def on_grid(self, column: Any, points: Floats) -> Floats:
        """Draws of the mean curve at the treatments, and then at ``points``."""
        assert self.gp is not None
        values, random = self._values(column)[0], self._random(column)
        return surface_of(self.gp, self._means(values, random, self._model), points, random).draws

    @property
    def _count(self) -> int:
        affordable = _MOST_NUMBERS // len(self.units.treatment.names) // 2 * 2
        return min(max(affordable, _FEWEST_DRAWS), _DRAWS)

    def _random(self, column: Any) -> np.random.Generator:
        return np.random.default_rng([self.seed, 2, list(self.goals).index(column)])

    def _design(self, ranked: bool) -> Design:
        units, size = self.units, len(self.units.treatment.names)
        treatment, chances = units.treatment.codes, units.propensities
        return Design(
            Term(treatment, size),
            Term.of(0 * treatment if units.block is None else units.block.codes),
            covariates_of(units, ranked),
            tuple(self.terms.values()),
            None if chances is None else effective_weights(chances, treatment, size),
        )

    def _values(self, column: Any) -> tuple[Floats, float | None]:
        units, goal = self.units.log or self.units, self.goals[column]
        values = units.values[units.row_of(column)]
        if not isinstance(goal, TimeGoal) or np.isnan(values).all():
            return values, None
        censored = units.timed(column)[1] == 0
        return pseudo_values(values, censored, units.treatment.codes, goal.horizon or math.inf)

    def _model(self, rows: bytes) -> tuple[MixedModel, Bools]:
        """For a mask of the units, and which treatments have any of those."""
        design, present = self._design(ranked=False).among(np.frombuffer(rows, dtype=bool))
        return MixedModel(design, progress=self.progress), present

    def _means(self, values: Floats, random: np.random.Generator, model_of: _ModelOf) -> Means:
        rows, size = values == values, len(self.units.treatment.names)
        if not rows.any() or not np.isfinite(values[rows]).all():
            return Means(np.full(size, np.nan), np.full((self._count, size), np.nan))
        if self.policies is not None:
            clusters = [term.among(rows) for term in self.terms.values()]
            return policy_means(values[rows], self.policies[:, rows], clusters, self._count, random)
        model, present = model_of(rows.tobytes())
        return means_of(model, values[rows], self._count, random).spread_over(present)

    def _effect(self, column: Any, model_of: _ModelOf) -> Effect:
        (values, horizon), random = self._values(column), self._random(column)
        means, hazards = self._means(values, random, model_of), None
        unknown = np.isnan(means.draws[0])
        if self.gp is not None and unknown.any() and np.isfinite(means.estimate).sum() > 1:
            smooth = surface_of(self.gp, means, None, random)
            means = means._replace(
                estimate=np.where(unknown, smooth.estimate, means.estimate),
                draws=np.where(unknown, smooth.draws, means.draws),
            )
        if self.unsupported is not None and self.unsupported.any():
            anywhere = random.uniform(np.nanmin(values), np.nanmax(values), means.draws.shape)
            means = means._replace(draws=means.draws + self.unsupported * (anywhere - means.draws))
        if horizon is not None:
            times, events = self.units.timed(column)
            seen = (events == 1) & (
                times <= (getattr(self.goals[column], "horizon", None) or math.inf)
            )
            counts = (
                np.bincount(self.units.treatment.codes, x, unknown.size)
                for x in (times == times, seen)
            )
            means = within_horizon(means, horizon, *(x.astype(float) for x in counts))
            hazards = log_hazards(self._design(ranked=True), times, seen, self._count, random)
        return Effect(means, horizon, hazards)


def lowest_dose(
    doses: Sequence[float] | Floats, gains: Floats, margin: float, level: float
) -> dict[str, float]:
    """Where each draw of ``gains`` (draw, dose) first reaches the margin. Past the last is NaN."""
    tail, reached = (1 - number("level", level, most=1, above=0)) / 2, gains >= margin
    first = np.where(reached.any(axis=1), reached.argmax(axis=1), len(doses))
    places = np.quantile(first, [0.5, tail, 1 - tail], method="inverted_cdf").astype(int)
    found = dict(
        zip(("dose", "low", "high"), np.append(doses, np.nan)[places].tolist(), strict=True)
    )
    return found | {"p_reached": float(reached.any(axis=1).mean())}
