"""Thompson sampling on the posterior over rankings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from rankrl import _allocation
from rankrl._errors import RankrlError, checked_seed, number, one_of, unknown, whole
from rankrl._files import PathLike
from rankrl._goals import GoalsLike, scores_of, tolerances_of
from rankrl._kernels.jit import Floats
from rankrl._model import Model
from rankrl._rank import Sampling, rank_units
from rankrl._result import Result
from rankrl._tables.labels import Labels, label_index
from rankrl._units import Units
from rankrl.agents import _storage
from rankrl.agents._history import History
from rankrl.agents._learner import Learner
from rankrl.agents._problem import Problem, checked_label, problem_of

_PATIENCE = 2  # Selections of a treatment without feedback, before the posterior decides
_CHALLENGER_DRAWS = 16


class RankingThompson:
    """Chooses each treatment about as often as it is likely to be the best.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``.
        seed: The same seed and the same calls give the same choices.
        top_two: Half of the time, choose the leader's closest challenger. This finds the best
            treatment sooner, and treats fewer units with it.
        window: Learn from this many of the latest units only, for a world that drifts.
        contexts: What to do with the ``context`` of a unit: ``"block"`` compares units within
            a context for one ranking, ``"separate"`` ranks each context, and ``"ignore"`` pools.
        model, u, alpha: As for ``rankrl.rank``.

    The agent does not link feedback to a selection, so feedback may come late, in any order or
    never. It takes what is missing to be missing at random.
    """

    def __init__(
        self,
        treatments: int | Iterable[Any],
        goals: GoalsLike,
        *,
        seed: int | None = 0,
        top_two: bool = False,
        window: int | None = None,
        contexts: str | None = None,
        model: str = "calibrated",
        u: float = 10.0,
        alpha: float = 1.0,
    ) -> None:
        self._problem, self._model = Problem(treatments, goals), Model(model, u, alpha)
        self._seed = checked_seed(seed)
        if not isinstance(top_two, bool):
            raise RankrlError(f"top_two must be True or False, not {top_two!r}.")
        self._top_two = top_two
        self._window = None
        if window is not None:
            self._window = whole("window", window, 2 * len(self._problem.labels))
        self._mode = None
        if contexts is not None:
            self._mode = one_of("contexts", contexts, ("block", "separate", "ignore"))
        self._random = np.random.default_rng(self._seed)
        self._active = list(range(len(self._problem.labels)))
        self._contexts: dict[Any, int] = {}
        self._learners = [] if self._mode == "separate" else [self._new_learner(0)]

    @classmethod
    def for_env(cls, env: Any, **options: Any) -> Self:
        """An agent whose treatments are the action numbers. Contexts are blocks by default."""
        treatments, goals = problem_of(env)
        if getattr(env.unwrapped, "contexts", 1) > 1:
            options.setdefault("contexts", "block")
        return cls(treatments, goals, **options)

    @property
    def treatments(self) -> tuple[Any, ...]:
        """Those that can be chosen: all that are not retired."""
        return tuple(self._problem.labels[k] for k in self._active)

    def select(self, available: Iterable[Any] | None = None, *, context: Any = None) -> Any:
        """The treatment for the next unit, from all or from those ``available``."""
        choices = self._active if available is None else self._choices(available)
        learner = self._learner(context)
        k = self._choose(learner, choices)
        learner.unanswered[k] += 1
        return self._problem.labels[k]

    def select_batch(
        self, n: int, available: Iterable[Any] | None = None, *, context: Any = None
    ) -> list[Any]:
        """Treatments for ``n`` units. Before any feedback, they are spread evenly."""
        count = whole("n", n, 0)
        labels = (
            None
            if available is None
            else [self._problem.labels[k] for k in self._choices(available)]
        )
        return [self.select(labels, context=context) for _ in range(count)]

    def probabilities(
        self,
        available: Iterable[Any] | None = None,
        *,
        context: Any = None,
        floor: float | Mapping[Any, float] = 0.0,
        cap: float | Mapping[Any, float] = 1.0,
        draws: int = 2000,
    ) -> "pd.Series[float]":
        """How likely ``select`` is to choose each treatment, held within ``floor`` and ``cap``.

        This is an estimate from ``draws`` draws. It is the true propensity only for a treatment
        that is then drawn with ``select_from``.
        """
        choices = self._active if available is None else self._choices(available)
        bounds = self._bounds("floor", floor, 0.0)[choices], self._bounds("cap", cap, 1.0)[choices]
        _allocation.bounded(np.ones(len(choices)), *bounds)  # Refuse before anything changes.
        count = whole("draws", draws, 2)
        learner = self._learner(context)
        if untried := self._untried(learner, choices):
            shares = np.isin(choices, untried) / len(untried)
        else:
            rule = _allocation.top_two_shares if self._top_two else _allocation.best_shares
            shares = rule(learner.draws(count)[:, choices])
        table = np.zeros(len(self._problem.labels))
        table[choices] = _allocation.bounded(shares, *bounds)
        return pd.Series(
            table[self._active], label_index(self.treatments, "treatment"), name="probability"
        )

    def select_from(
        self, probabilities: "pd.Series[float] | Mapping[Any, float]", *, context: Any = None
    ) -> Any:
        """Draw a treatment with exactly these probabilities."""
        if not isinstance(probabilities, pd.Series | Mapping):
            raise RankrlError("probabilities must map treatments to numbers, as a Series does.")
        shares = self._bounds("A probability", dict(probabilities.items()), 0.0)
        if abs(shares.sum() - 1) > 1e-9:
            raise RankrlError(f"The probabilities add up to {shares.sum():.10g}, not 1.")
        if retired := set(np.flatnonzero(shares).tolist()) - set(self._active):
            raise RankrlError(f"The treatment {self._problem.labels[min(retired)]!r} is retired.")
        learner = self._learner(context)
        k = int(self._random.choice(shares.size, p=shares))
        learner.unanswered[k] += 1
        return self._problem.labels[k]

    def update(self, treatment: Any, features: Any, *, context: Any = None) -> None:
        """Learn from one unit: a mapping, or values in the goals' order. None or NaN is missing."""
        problem = self._problem
        k, values = problem.position(treatment), problem.values(features)
        scores = problem.scores(values)
        learner = self._learner(context)
        block = self._code(context) if self._mode == "block" else 0
        learner.add([k, block, *scores, *values])

    def update_many(self, treatments: Any, features: Any, *, contexts: Any = None) -> None:
        """Learn from n units, or from none if one is refused. This is also the warm start.

        ``features`` is an (n, M) array or a DataFrame. ``treatments`` and ``contexts`` are n
        labels each, or the name of a column of that DataFrame.
        """
        codes, values = self._problem.many(treatments, features)
        scores = scores_of(self._problem.goals, values)
        groups = np.zeros(codes.size, dtype=np.int64)
        if self._mode in ("block", "separate"):
            labels = self._checked_contexts(contexts, features, codes.size)
            groups = np.array([self._code(label) for label in labels], dtype=np.int64)
        else:
            self._learner(contexts)
        if self._mode == "separate":
            units = np.column_stack([codes, 0 * groups, scores.T, values.T])
            for code in np.unique(groups).tolist():
                self._learners[code].add_many(units[groups == code])
        else:
            self._learners[0].add_many(np.column_stack([codes, groups, scores.T, values.T]))

    def add_treatment(self, treatment: Any) -> None:
        """Add a treatment, which is tried next, or bring a retired one back."""
        k = self._problem.positions.get(checked_label("treatment", treatment))
        if k is None or k in self._active:
            k = len(self._problem.labels)
            if self._window is not None and self._window < 2 * (k + 1):
                raise RankrlError(
                    f"A window of {self._window} is too short for {k + 1} treatments."
                )
            self._problem.add(treatment)
            for learner in self._learners:
                learner.add_treatment()
        self._active = sorted([*self._active, k])

    def retire(self, treatment: Any) -> None:
        """Never choose this treatment again. Its units, and late ones, still count."""
        k = self._problem.position(treatment)
        if self._active == [k]:
            raise RankrlError(f"{treatment!r} is the last treatment left. Add another first.")
        self._active = [other for other in self._active if other != k]

    def result(
        self,
        *,
        context: Any = None,
        draws: int | None = None,
        chains: int = 4,
        seed: int | None = None,
    ) -> Result:
        """What ``rankrl.rank`` gives on the same units, by default with the agent's seed.

        Retired treatments are ranked too. A treatment without a measured unit is left out.
        """
        sampling = Sampling(self._model, draws, chains, self._seed if seed is None else seed)
        if self._mode == "separate":
            if checked_label("context", context) not in self._contexts:
                raise unknown("context", context, self._contexts)
        elif context is not None:
            raise RankrlError('There is a ranking for each context only with contexts="separate".')
        history = self._learners[self._contexts[context] if context is not None else 0].history
        treatment, block, scores = history.columns()
        labels = self._problem.labels
        absent = [label for label, n in zip(labels, history.measured, strict=True) if not n]
        units = Units(
            self._problem.goals,
            Labels(tuple(labels), treatment),
            history.log[:, 2 + len(scores) :].T,
            Labels(tuple(self._contexts), block) if self._mode == "block" else None,
            warnings=tuple(f"{label} has no measured unit, and is left out." for label in absent),
        )
        return rank_units(units.keep(np.array(history.measured)[treatment] > 0), sampling, {})

    def save(self, path: PathLike) -> None:
        """Write the whole state. If this fails or is killed, an earlier file stays as it was."""
        _storage.save(self, path)

    @classmethod
    def load(cls, path: PathLike, goals: GoalsLike | None = None) -> Self:
        """Resume a saved agent. Code is not saved, so give any ``Deviation`` in ``goals`` again."""
        return _storage.load(cls, path, goals)

    def _new_learner(self, number: int, log: Floats | None = None) -> Learner:
        problem = self._problem
        log = np.empty((0, 2 + 2 * len(problem.goals))) if log is None else log
        history = History(len(problem.labels), tolerances_of(problem.goals), log, self._window)
        seed = np.random.SeedSequence(self._seed, spawn_key=(number, 1))
        return Learner(history, self._model, problem.importances, seed)

    def _learner(self, context: Any) -> Learner:
        if self._mode == "separate":
            return self._learners[self._code(context)]
        if context is not None and self._mode is None:
            raise RankrlError(
                'To give a context, make the agent with contexts="block" or "separate".'
            )
        return self._learners[0]

    def _code(self, context: Any) -> int:
        if context is None:
            raise RankrlError(f"This agent has contexts={self._mode!r}, so give the context.")
        label = checked_label("context", context)
        if label not in self._contexts:
            if self._mode == "separate":
                self._learners.append(self._new_learner(len(self._learners)))
            self._contexts[label] = len(self._contexts)
        return self._contexts[label]

    @staticmethod
    def _checked_contexts(contexts: Any, features: Any, count: int) -> list[Any]:
        if isinstance(contexts, str) and isinstance(features, pd.DataFrame):
            if contexts not in features:
                raise unknown("column", contexts, features.columns)
            contexts = features[contexts]
        labels = list(contexts) if np.iterable(contexts) and not isinstance(contexts, str) else []
        if len(labels) != count:
            raise RankrlError(f"contexts must have one label for each of the {count} units.")
        return [checked_label("context", label) for label in labels]

    def _choices(self, available: Iterable[Any]) -> list[int]:
        choices = sorted(set(self._problem.choices(available)).intersection(self._active))
        if not choices:
            raise RankrlError("Every available treatment is retired.")
        return choices

    def _bounds(self, name: str, given: float | Mapping[Any, float], default: float) -> Floats:
        if not isinstance(given, Mapping):
            return np.full(len(self._problem.labels), number(name, given, 0, 1))
        bounds = np.full(len(self._problem.labels), default)
        for label, value in given.items():
            bounds[self._problem.position(label)] = number(name, value, 0, 1)
        return bounds

    @staticmethod
    def _untried(learner: Learner, choices: Sequence[int]) -> list[int]:
        """The treatments that must come before the posterior is trusted."""
        measured, unanswered = learner.history.measured, learner.unanswered
        cold = [k for k in choices if not measured[k]]
        fewest = min((unanswered[k] for k in cold), default=0)
        if fewest >= _PATIENCE and len(cold) < len(choices):
            return []
        return [k for k in cold if unanswered[k] == fewest]

    def _choose(self, learner: Learner, choices: list[int]) -> int:
        if 0 in learner.history.measured and (untried := self._untried(learner, choices)):
            return untried[self._random.integers(len(untried))]
        index = learner.draws()
        if len(choices) == index.size:
            leader = int(index.argmax())
        else:
            leader = choices[index[0, choices].argmax()]
        if not self._top_two or len(choices) == 1 or self._random.random() < 0.5:
            return leader
        rivals = [k for k in choices if k != leader]
        index = learner.draws(_CHALLENGER_DRAWS)
        leads = index[:, rivals] - index[:, [leader]]
        upsets = leads[leads.max(axis=1) > 0]
        # The winner of the first draw that disagrees, or else whoever is nearest to it.
        nearness = upsets[0] if len(upsets) else leads.mean(axis=0) / (leads.std(axis=0) + 1e-300)
        return rivals[int(nearness.argmax())]
