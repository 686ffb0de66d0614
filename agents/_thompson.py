"""Thompson sampling on the posterior over rankings."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import nan
from typing import Any, Self

import numpy as np
import pandas as pd

from rankrl._analysis import Analysis
from rankrl._base import (
    PathLike,
    RankrlError,
    about,
    caution,
    check_compatible,
    checked_seed,
    flag,
    one_of,
    whole,
)
from rankrl._goals import GoalsLike, kinds_in
from rankrl._model import Model
from rankrl._rank import rank_units
from rankrl._result import Result
from rankrl._results import bounded, weight_warnings
from rankrl._tables import Labels, as_frame, label_index
from rankrl.agents._choosing import AnyLearner, Chooser
from rankrl.agents._contexts import Contexts
from rankrl.agents._in_context import ranking_in_context
from rankrl.agents._locking import Locked
from rankrl.agents._problem import Problem
from rankrl.agents._sharing import SHARING, SharingContexts
from rankrl.agents._storage import load_agent, save_agent
from rankrl.agents._treatments import Treatments
from rankrl.agents._units import units_of
from rankrl.agents._variables import MOST_COLUMNS
from rankrl.agents._world import attribute, doses_of, problem_of


class RankingThompson(Locked):
    """Chooses each treatment about as often as it is likely to be the best.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without censored times. A unit has a value for each
            level of a ``Priority``.
        seed: The same seed and the same calls give the same choices.
        top_two: Half of the time, choose the leader's closest challenger. This finds the best
            treatment sooner, and treats fewer units with it.
        window: Learn from this many of the latest units only, for a world that drifts.
        contexts: What to do with the ``context`` of a unit. With ``"related"``, each label has a
            ranking, and they share what the data support. With ``"linear"``, it is a vector or a
            mapping of numbers and categories. ``"block"`` compares units within a label for one
            ranking, ``"separate"`` ranks each label alone, and ``"ignore"`` pools.
        dose: The treatments are amounts, or pairs of them, and neighbours inform each other.
            True reads the amounts from the labels. A list gives one for each treatment.
        model, u, alpha: As for ``rankrl.rank``.

    The agent does not link feedback to a selection, so feedback may come late, in any order or
    never. It takes what is missing to be missing at random. Threads may share an agent.
    """

    _contexts: Contexts | SharingContexts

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
        super().__init__()
        self._problem, self._seed = Problem(treatments, goals), checked_seed(seed)
        if contexts is not None:
            one_of("contexts", contexts, (*SHARING, "block", "separate", "ignore"))
        chosen = Model(model, u, alpha)
        dosed = ["dose"] if np.iterable(dose) or dose else []
        kinds = kinds_in(self._problem.goals)
        check_compatible({f"contexts={contexts}", *dosed, *kinds, *chosen.settings()})
        if window is not None:
            window = whole("window", window, 2 * len(self._problem.labels))
        self._chooser = Chooser(top_two, self._seed)
        with about("dose"):
            self._treatments = Treatments(self._problem, dose)
            chosen = replace(chosen, gp=self._treatments.gp(self._treatments.held))
        kind: Any = SharingContexts if contexts in SHARING else Contexts
        self._contexts = kind(contexts, self._problem, chosen, window, self._seed)
        self._silent: set[Any] = set()  # Each warning is given once.
        self._doubted = False
        for warning in chosen.warnings():
            caution(warning)

    @classmethod
    def for_env(cls, env: Any, **options: Any) -> Self:
        """An agent whose treatments are the action numbers.

        Contexts are by default ``"linear"`` where it has ``covariates``, and otherwise
        ``"related"``, or ``"block"`` with options or sizes that that does not take.

        With ``dose=True``, the doses are the environment's own labels, if it has any.
        """
        treatments, goals = problem_of(env)
        if options.get("dose") is True:
            options["dose"] = doses_of(env)
        if attribute(env, "covariates", ()):
            options.setdefault("contexts", "linear")
        elif (count := attribute(env, "contexts", 1)) > 1 and "contexts" not in options:
            if count <= MOST_COLUMNS:
                with suppress(RankrlError):  # A refusal for another reason comes again below.
                    return cls(treatments, goals, contexts="related", **options)
            options["contexts"] = "block"
        return cls(treatments, goals, **options)

    @property
    def treatments(self) -> tuple[Any, ...]:
        """Those that can be chosen: all that are not retired."""
        with self._lock:
            return self._treatments.labels

    def select(self, available: Iterable[Any] | None = None, *, context: Any = None) -> Any:
        """The treatment for the next unit, from all or from those ``available``."""
        with self._lock:
            choices = self._treatments.choices(available)
            learner = self._contexts.learner(context)
            k = self._chooser.choose(learner, choices)
            if learner.feedback.ask(k):
                self._warn_of_silence(learner, k)
            return self._treatments.held_labels[k]

    def select_batch(
        self, n: int, available: Iterable[Any] | None = None, *, context: Any = None
    ) -> list[Any]:
        """Treatments for ``n`` units. Before any feedback, all but doses are spread evenly."""
        count = whole("n", n, 0)
        with self._lock:
            labels = [self._treatments.held_labels[k] for k in self._treatments.choices(available)]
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
        count, limits = whole("draws", draws, 2), [("floor", floor, 0.0), ("cap", cap, 1.0)]
        with self._lock:
            treatments = self._treatments
            choices = treatments.choices(available)
            bounds = [treatments.shares(*limit)[choices] for limit in limits]
            bounded(np.ones(len(choices)), *bounds)  # Refuse before anything changes.
            shares = self._chooser.shares(self._contexts.learner(context), choices, count)
            table = np.zeros(len(treatments.held))
            table[choices] = bounded(shares, *bounds)
            index = label_index(treatments.labels, "treatment")
            return pd.Series(table[treatments.choices(None)], index, name="probability")

    def select_from(
        self, probabilities: "pd.Series[float] | Mapping[Any, float]", *, context: Any = None
    ) -> Any:
        """Draw a treatment with exactly these probabilities."""
        with self._lock:
            shares = self._treatments.distribution(probabilities)
            learner = self._contexts.learner(context)
            k = int(self._chooser.random.choice(shares.size, p=shares))
            if learner.feedback.ask(k):
                self._warn_of_silence(learner, k)
            return self._treatments.held_labels[k]

    def update(self, treatment: Any, features: Any, *, context: Any = None) -> None:
        """Learn from one unit: a mapping, or values in the goals' order. None or NaN is missing."""
        with self._lock:
            problem, contexts = self._problem, self._contexts
            k, values = problem.position(treatment), problem.values(features)
            contexts.add([k, 0, nan, *problem.scores(values), *values], context)
            if contexts.has_news:
                self._warn_of_contexts()

    def update_many(
        self, treatments: Any, features: Any, *, contexts: Any = None, propensity: Any = None
    ) -> None:
        """Learn from n units, or from none if one is refused. This is also the warm start.

        ``features`` is an (n, M) array or a DataFrame. ``treatments`` and ``contexts`` are n
        labels each, or the name of a column of that DataFrame; for ``"linear"``, n contexts, or a
        list of columns. ``propensity`` is each unit's chance of the treatment that it got, or such
        a column, for a log whose allocation depended on the unit.
        """
        if (frame := as_frame(features)) is not None:
            features = frame
        with self._lock:
            if propensity is not None:
                settings = self._contexts.model.settings()
                check_compatible({"propensity", *kinds_in(self._problem.goals), *settings})
            codes, values = self._problem.many(treatments, features)
            scores = self._problem.many_scores(values)
            with about("propensity"):
                chances = self._problem.propensities(propensity, features, codes.size)
            units = np.column_stack([codes, 0 * codes, chances, scores.T, values.T])
            self._contexts.add_many(units, contexts, features)
            if self._contexts.has_news:
                self._warn_of_contexts()
            if propensity is not None:
                for doubt in weight_warnings(chances, Labels(tuple(self._problem.labels), codes)):
                    caution(doubt)

    def _silence(self, learner: AnyLearner, k: int) -> str:
        return (
            f"The treatment {self._treatments.held_labels[k]!r} gives no feedback: it was chosen"
            f" {learner.feedback.unanswered[k]:,} times without a measured outcome, while others"
            " reported. It will go on being chosen. Report its failures as outcomes, or retire it."
        )

    def _warn_of_silence(self, learner: AnyLearner, k: int) -> None:
        if (label := self._treatments.held_labels[k]) not in self._silent:
            self._silent.add(label)
            caution(self._silence(learner, k))

    def _warn_of_contexts(self) -> None:
        self._contexts.has_news = False
        if not self._doubted and (doubt := self._contexts.doubt()):
            self._doubted = True
            caution(doubt)

    def add_treatment(self, treatment: Any, *, dose: Any = None) -> None:
        """Add a treatment, which is tried next unless it is a dose, or bring a retired one back.

        ``dose`` is for an agent whose doses were given as a list.
        """
        with self._lock, self._treatments.joined_by(treatment, dose) as active:
            self._contexts.check_room_for(len(active))
            self._seat(active)

    def retire(self, treatment: Any) -> None:
        """Never choose this treatment again. Its units, and late ones, still count in ``result``.

        They inform the choices too, until many treatments are retired.
        """
        with self._lock:
            self._seat(self._treatments.without(treatment))

    def _seat(self, active: list[int]) -> None:
        held = self._treatments.to_hold(active, self._contexts.measured())
        if held != self._treatments.held:
            self._contexts.regroup(held, self._treatments.gp(held))
        self._treatments.seat(held, active)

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
        a dose. With ``"related"`` or ``"linear"`` contexts, it is the ranking in ``context``, or
        without one that for the average unit.
        """
        with self._lock:
            problem, treatments, contexts = self._problem, self._treatments, self._contexts
            seed = self._seed if seed is None else seed
            analysis = Analysis(**contexts.model.options(), draws=draws, chains=chains, seed=seed)
            learner = contexts.known_learner(context)
            silent = filter(learner.feedback.silent, treatments.choices(None))
            doubts = [self._silence(learner, k) for k in silent]
            doubts += filter(None, [contexts.doubt()])
            if isinstance(contexts, SharingContexts):
                ranked = ranking_in_context(contexts, context, problem, treatments, doubts)
            else:
                blocks = list(contexts.codes) if contexts.mode == "block" else None
                log = contexts.known_learner(context).history.all_units()
                ranked = partial(rank_units, units_of(log, problem, treatments, blocks, doubts))
        return ranked(analysis)

    def save(self, path: PathLike) -> None:
        """Write the whole state. If this fails or is killed, an earlier file stays as it was."""
        with self._lock:  # Held while it writes, or an older state could replace a newer one.
            save_agent(self, path)

    @classmethod
    def load(cls, path: PathLike, goals: GoalsLike | None = None, *, reseed: bool = False) -> Self:
        """Resume a saved agent. Code is not saved, so give any ``Deviation`` in ``goals`` again.

        It makes the very choices that the saved agent would have made. If one file is loaded more
        than once, as by a server, give ``reseed=True``: each load then chooses independently.
        """
        agent = load_agent(cls, path, goals)
        if flag("reseed", reseed):
            seed = checked_seed(None)
            agent._chooser = Chooser(agent._chooser.top_two, seed)
            agent._contexts.reseed(seed)
        return agent
