"""Thompson sampling on the posterior over rankings."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from rankrl._analysis import Analysis
from rankrl._base import PathLike, RankrlError, checked_seed, whole
from rankrl._goals import GoalsLike, scores_of
from rankrl._model import Model
from rankrl._rank import rank_units
from rankrl._result import Result
from rankrl._results import bounded
from rankrl._tables import Labels, Units, as_frame, label_index
from rankrl.agents._choosing import Chooser
from rankrl.agents._contexts import Contexts
from rankrl.agents._problem import Problem, problem_of
from rankrl.agents._storage import load_agent, save_agent
from rankrl.agents._treatments import Treatments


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
        dose: The treatments are amounts, or pairs of them, and neighbours inform each other.
            True reads the amounts from the labels. A list gives one for each treatment.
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
        dose: bool | Iterable[Any] = False,
        model: str = "calibrated",
        u: float = 10.0,
        alpha: float = 1.0,
    ) -> None:
        self._problem, self._seed = Problem(treatments, goals), checked_seed(seed)
        self._treatments, self._chooser = (
            Treatments(self._problem, dose),
            Chooser(top_two, self._seed),
        )
        if window is not None:
            window = whole("window", window, 2 * len(self._problem.labels))
        self._contexts = Contexts(
            contexts,
            self._problem,
            Model(model, u, alpha, self._treatments.structure()),
            window,
            self._seed,
        )

    @classmethod
    def for_env(cls, env: Any, **options: Any) -> Self:
        """An agent whose treatments are the action numbers. Contexts are blocks by default.

        With ``dose=True``, the doses are the environment's own labels, if it has any.
        """
        treatments, goals = problem_of(env)
        if options.get("dose") is True:
            options["dose"] = getattr(env.unwrapped, "treatments", True)
        if getattr(env.unwrapped, "contexts", 1) > 1:
            options.setdefault("contexts", "block")
        return cls(treatments, goals, **options)

    @property
    def treatments(self) -> tuple[Any, ...]:
        """Those that can be chosen: all that are not retired."""
        return self._treatments.labels

    def select(self, available: Iterable[Any] | None = None, *, context: Any = None) -> Any:
        """The treatment for the next unit, from all or from those ``available``."""
        choices = self._treatments.choices(available)
        learner = self._contexts.learner(context)
        k = self._chooser.choose(learner, choices)
        learner.unanswered[k] += 1
        return self._problem.labels[k]

    def select_batch(
        self, n: int, available: Iterable[Any] | None = None, *, context: Any = None
    ) -> list[Any]:
        """Treatments for ``n`` units. Before any feedback, all but doses are spread evenly."""
        count = whole("n", n, 0)
        labels = [self._problem.labels[k] for k in self._treatments.choices(available)]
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
        choices = self._treatments.choices(available)
        limits = ("floor", floor, 0.0), ("cap", cap, 1.0)
        bounds = [self._treatments.shares(*limit)[choices] for limit in limits]
        bounded(np.ones(len(choices)), *bounds)  # Refuse before anything changes.
        count = whole("draws", draws, 2)
        learner = self._contexts.learner(context)
        shares = self._chooser.shares(learner, choices, count)
        table = np.zeros(len(self._problem.labels))
        table[choices] = bounded(shares, *bounds)
        return pd.Series(
            table[self._treatments.active],
            label_index(self.treatments, "treatment"),
            name="probability",
        )

    def select_from(
        self, probabilities: "pd.Series[float] | Mapping[Any, float]", *, context: Any = None
    ) -> Any:
        """Draw a treatment with exactly these probabilities."""
        shares = self._treatments.distribution(probabilities)
        learner = self._contexts.learner(context)
        k = int(self._chooser.random.choice(shares.size, p=shares))
        learner.unanswered[k] += 1
        return self._problem.labels[k]

    def update(self, treatment: Any, features: Any, *, context: Any = None) -> None:
        """Learn from one unit: a mapping, or values in the goals' order. None or NaN is missing."""
        problem = self._problem
        k, values = problem.position(treatment), problem.values(features)
        scores = problem.scores(values)
        learner = self._contexts.learner(context)
        block = self._contexts.code(context) if self._contexts.mode == "block" else 0
        learner.add([k, block, *scores, *values])

    def update_many(self, treatments: Any, features: Any, *, contexts: Any = None) -> None:
        """Learn from n units, or from none if one is refused. This is also the warm start.

        ``features`` is an (n, M) array or a DataFrame. ``treatments`` and ``contexts`` are n
        labels each, or the name of a column of that DataFrame.
        """
        if (frame := as_frame(features)) is not None:
            features = frame
        codes, values = self._problem.many(treatments, features)
        scores = scores_of(self._problem.goals, values)
        units = np.column_stack([codes, 0 * codes, scores.T, values.T])
        self._contexts.add_many(units, contexts, features)

    def add_treatment(self, treatment: Any, *, dose: Any = None) -> None:
        """Add a treatment, which is tried next unless it is a dose, or bring a retired one back.

        ``dose`` is for an agent whose doses were given as a list.
        """
        if not self._treatments.bring_back(treatment, dose):
            self._contexts.check_room_for(len(self._problem.labels) + 1)
            self._treatments.add(treatment, dose)
            self._contexts.add_treatment(self._treatments.structure())

    def retire(self, treatment: Any) -> None:
        """Never choose this treatment again. Its units, and late ones, still count."""
        self._treatments.retire(treatment)

    def result(
        self,
        *,
        context: Any = None,
        draws: int | None = None,
        chains: int = 4,
        seed: int | None = None,
    ) -> Result:
        """What ``rankrl.rank`` gives on the same units, by default with the agent's seed.

        Retired treatments are ranked too. One without a measured unit is left out, unless it is
        a dose.
        """
        contexts, seed = self._contexts, self._seed if seed is None else seed
        analysis = Analysis(**contexts.model.options(), draws=draws, chains=chains, seed=seed)
        history = contexts.known_learner(context).history
        if sum(map(bool, history.measured)) < 2:
            raise RankrlError("A ranking needs measured units of at least two treatments.")
        treatment, block, _ = history.columns()
        labels = self._problem.labels
        factors = self._treatments.factors
        absent = [x for x, n in zip(labels, history.measured, strict=True) if not (n or factors)]
        units = Units(
            self._problem.goals,
            Labels(tuple(labels), treatment),
            history.values,
            Labels(tuple(contexts.codes), block) if contexts.mode == "block" else None,
            warnings=tuple(f"{label} has no measured unit, and is left out." for label in absent),
            factors=factors,
        )
        return rank_units(units.keep(np.array(history.measured)[treatment] > 0), analysis)

    def save(self, path: PathLike) -> None:
        """Write the whole state. If this fails or is killed, an earlier file stays as it was."""
        save_agent(self, path)

    @classmethod
    def load(cls, path: PathLike, goals: GoalsLike | None = None) -> Self:
        """Resume a saved agent. Code is not saved, so give any ``Deviation`` in ``goals`` again."""
        return load_agent(cls, path, goals)
