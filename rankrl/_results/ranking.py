"""The posterior over rankings, and everything that is read off it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import (
    Floats,
    Ints,
    RankrlError,
    one_of,
    whole,
)
from rankrl._kernels import add_prevailing
from rankrl._model import (
    Draws,
    Tally,
    best_shares,
    convergence_warning,
    plainly_converged,
    r_hat_and_ess,
)
from rankrl._results.allocation import apportion, top_two_shares
from rankrl._results.notes import what_was_read, what_was_used
from rankrl._results.pareto import times_undominated
from rankrl._results.plain import InContext, PlainFigures, position_of
from rankrl._results.related import Related
from rankrl._results.summary import ranks_of, standing
from rankrl._tables import Units, label_index


@dataclass(frozen=True)
class Counts:
    """Comparisons of units before calibration, (M, K, K). A tie is half a win each."""

    wins: Floats
    trials: Floats


@dataclass(frozen=True)
class Additions:
    """What the design adds to a ranking."""

    related: Related | None = None
    variance_left: Floats | None = None  # (M,): after the covariates
    best_in_general: Floats | None = None  # (K,): P(best) over blocks, where they disagree
    context: InContext | None = None  # Where plain figures over all units would mislead


class Ranking(PlainFigures):
    """The numbers of a ``Result``. Arrays and tables follow ``treatments`` and ``features``."""

    def __init__(
        self,
        treatments: tuple[Any, ...],
        features: tuple[Any, ...],
        importances: Floats,
        draws: Draws,
        tally: Tally,
        units: Units | None,
        warnings: list[str],
        settings: dict[str, Any],
        additions: Additions | None = None,
    ) -> None:
        self._additions = additions or Additions()
        self._related = self._additions.related
        super().__init__(treatments, features, units, settings, self._additions.context)
        self.draws, self.counts = draws, Counts(tally.wins.copy(), tally.trials.copy())
        self._importances, self._data_warnings = importances, warnings
        self._index = draws.index.reshape(-1, len(treatments))
        self._theta = draws.sub_index.reshape(-1, len(treatments), len(features))

    def _by_feature(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._rows(), label_index(self.features, "feature"))

    def _draws_of(self, feature: Any) -> Floats:
        if feature is None:
            return self._index
        return self._theta[:, :, position_of("feature", feature, self.features)]

    @property
    def p_best(self) -> "pd.Series[float]":
        """The probability that each treatment has the highest index."""
        return pd.Series(best_shares(self._index), self._rows(), name="p_best")

    @property
    def best(self) -> Any:
        """The treatment with the highest ``p_best``, or among related ones the highest mean index.

        Neighbouring doses share P(best), so its highest is often at an uncertain end.
        """
        return self.treatments[self._pick(self._index)]

    def _pick(self, index: Floats) -> int:
        return int((best_shares(index) if self._related is None else index.mean(axis=0)).argmax())

    @cached_property
    def ranking(self) -> tuple[Any, ...]:
        """The treatments by mean rank, best first."""
        order = np.argsort(ranks_of(self._index).mean(axis=0), kind="stable")
        return tuple(self.treatments[k] for k in order)

    def _orders(self, feature: Any) -> tuple[Ints, Ints]:
        """The distinct orders and their counts. Among equals, the nearest to the mean is first."""
        index = self._draws_of(feature)
        drawn = np.argsort(-index, axis=1)
        # Each as one string of bytes, which is much quicker than ``axis=0``
        texts = drawn.astype(">u2", order="C").view(f"S{2 * index.shape[1]}")[:, 0]
        _, where, counts = np.unique(texts, return_index=True, return_counts=True)
        orders = drawn[where]
        agreement = ranks_of(index).mean(axis=0)[orders] @ np.arange(index.shape[1])
        first = np.lexsort((-agreement, -counts))
        return orders[first], counts[first]

    @cached_property
    def _map(self) -> tuple[Ints, int, int]:
        orders, counts = self._orders(None)
        return orders[0], int(counts[0]), int(counts[1]) if counts.size > 1 else 0

    @property
    def map_ranking(self) -> tuple[Any, ...]:
        """The most frequent order in the draws: the paper's estimate. See ``map_settled``."""
        return tuple(self.treatments[k] for k in self._map[0])

    @property
    def map_probability(self) -> float:
        return self._map[1] / len(self._index)

    @property
    def map_settled(self) -> bool:
        """Whether ``map_ranking`` leads the next order by more than Monte Carlo error."""
        _, first, second = self._map
        return first - second > 2 * math.sqrt(first + second)

    def rankings(self, top: int = 10, feature: Any = None) -> pd.DataFrame:
        """The likeliest orders, best treatment first, and their probabilities."""
        orders, counts = (part[: whole("top", top, 1)] for part in self._orders(feature))
        rankings = [tuple(self.treatments[k] for k in order) for order in orders]
        return pd.DataFrame({"ranking": rankings, "probability": counts / len(self._index)})

    def rank_probabilities(self, feature: Any = None) -> pd.DataFrame:
        """The probability that each treatment (row) takes each rank (column; 1 is best)."""
        ranks, size = ranks_of(self._draws_of(feature)), len(self.treatments)
        counts = np.array([np.bincount(column, minlength=size) for column in ranks.T])
        return pd.DataFrame(
            counts / len(ranks), self._rows(), pd.RangeIndex(1, size + 1, name="rank")
        )

    def summary(self, feature: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """By treatment, overall or on one feature.

        ``low`` and ``high`` bound the index relative to the average tried treatment, with chance
        ``level``. ``win_share`` is the share of its units' comparisons that a treatment won.
        """
        index = self._draws_of(feature)
        average = None if self._related is None else self._related.average_of(index)
        trials = self.counts.trials.sum(axis=2)
        shares = self.counts.wins.sum(axis=2) / np.where(trials > 0, trials, np.nan)
        if feature is None:
            sizes = None if self._units is None else self._units.measured_sizes
            share = self._importances @ shares / len(self.features)
        else:
            j = position_of("feature", feature, self.features)
            sizes, share = None if self._units is None else self._units.measured()[j], shares[j]
        columns = {} if sizes is None else {"n": sizes}
        return pd.DataFrame(
            {**columns, **standing(index, level, average), "win_share": share}, self._rows()
        )

    def prevailing(self, feature: Any) -> pd.DataFrame:
        """The model's P(a unit of the row's treatment beats a unit of the column's)."""
        theta = self._theta[:, :, position_of("feature", feature, self.features)]
        total = np.zeros((len(self.treatments),) * 2)
        add_prevailing(np.ascontiguousarray(np.exp(theta)), total)
        return pd.DataFrame(total / len(theta), self._rows(), self._rows().rename("against"))

    @property
    def weights(self) -> pd.DataFrame:
        """Each feature's share of a treatment's sub-indexes. Weakly identified: see the method."""
        total = np.zeros(self._theta.shape[1:])
        for chain in self.draws.sub_index:
            sums = chain.sum(axis=2, keepdims=True)
            even = np.full_like(chain, 1 / len(self.features))
            total += np.divide(chain, sums, out=even, where=sums > 0).sum(axis=0)
        return self._by_feature(total / len(self._theta))

    @property
    def p_pareto(self) -> "pd.Series[float]":
        """The probability that no other treatment is better on every feature that counts."""
        counts = self._importances > 0
        total = sum(times_undominated(chain[:, :, counts]) for chain in self.draws.sub_index)
        return pd.Series(total / len(self._theta), self._rows(), name="p_pareto")

    def against(self, control: Any) -> pd.DataFrame:
        """The probability that each treatment beats ``control``: overall, and by feature."""
        k = position_of("treatment", control, self.treatments)
        table = self._by_feature((self._theta > self._theta[:, [k]]).mean(axis=0))
        overall = (self._index > self._index[:, [k]]).mean(axis=0)
        table.insert(0, "overall", overall, allow_duplicates=True)
        others: pd.DataFrame = table[np.arange(len(table)) != k]
        return others

    def sensitivity(self) -> pd.DataFrame:
        """The winner with each feature left out, and with its importance halved and doubled."""
        rows = []
        winner = self.treatments.index(self.best)
        for j in np.flatnonzero(self._importances):
            for change, factor in ("left out", 0.0), ("halved", 0.5), ("doubled", 2.0):
                if np.count_nonzero(self._importances) > 1:
                    extra = (factor - 1) * self._importances[j] * self._theta[:, :, j]
                    shares = best_shares(self._index + extra)
                    k = self._pick(self._index + extra)
                    best = self.treatments[k]
                    rows.append(
                        (self.features[j], change, best, shares[k], shares[winner], k != winner)
                    )
        columns = ["feature", "change", "best", "p_best", "p_original", "changed"]
        return pd.DataFrame(rows, columns=columns).set_index(["feature", "change"])

    def allocate(self, n: int, aim: str = "gain") -> "pd.Series[int]":
        """Share the next ``n`` units: to ``"gain"`` most, or to ``"find"`` the best soonest."""
        gain = one_of("aim", aim, ("gain", "find")) == "gain"
        shares = (best_shares if gain else top_two_shares)(self._index)
        units = apportion(shares, whole("n", n, 1, 10**9))
        return pd.Series(units, self._rows(), name="units")

    def _column(self, feature: Any) -> int:
        return 0 if feature is None else 1 + position_of("feature", feature, self.features)

    def _structured(self, dose: bool = False) -> Related:
        if self._related is None or (dose and not self._related.doses):
            raise RankrlError(f"This needs a ranking made with {'dose' if dose else 'factorial'}.")
        return self._related

    def dose_curve(self, feature: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """The index, or a feature's, at fine steps of the dose. The band is as in ``summary``."""
        return self._structured(dose=True).curve(self._column(feature), level)

    def best_dose(self, *, level: float = 0.9) -> pd.DataFrame:
        """For each dose column: where in the tried range the curve is highest, with an interval.

        ``p_lowest`` and ``p_highest`` are the probabilities that this is at either end.
        """
        return self._structured(dose=True).best_dose(level)

    def factor(self, name: Any, feature: Any = None, *, level: float = 0.9) -> pd.DataFrame:
        """A factor's levels, each averaged over all combinations of the other factors."""
        related = self._structured()
        f = position_of("factor", name, tuple(factor.name for factor in related.factors))
        return related.ranked_levels(f, self._column(feature), level)

    def interaction(self) -> pd.DataFrame:
        """Overall and by feature: the share of the variation that main effects do not explain.

        ``p_interact`` is the probability that it is over 2%, and over 0.2 in log-odds a feature.
        """
        units = [float(np.linalg.norm(self._importances)), *[1.0] * len(self.features)]
        rows = [self._structured().interaction(*pair) for pair in enumerate(units)]
        return pd.DataFrame(rows, label_index(["overall", *self.features], "feature"))

    @property
    def variance_removed(self) -> "pd.Series[float] | None":
        """The share of each feature's variance that the covariates took away. None without any."""
        if (left := self._additions.variance_left) is None:
            return None
        return pd.Series(1 - left, label_index(self.features, "feature"), name="variance_removed")

    @property
    def p_best_in_general(self) -> "pd.Series[float] | None":
        """Where blocks disagree, the ``p_best`` that ``random_blocks`` gives. Otherwise None."""
        chances = self._additions.best_in_general
        return None if chances is None else pd.Series(chances, self._rows(), name="in_general")

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read: units per treatment, cells missing and rows left out."""
        if self._units is None:
            return ()
        return *what_was_read(self._units), *what_was_used(
            self._units, self._additions.variance_left
        )

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat, and bulk and tail ESS, of each treatment's centred index."""
        return pd.DataFrame(r_hat_and_ess(self.draws.index), self._rows())

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons for doubt, in the data or in the chains."""
        if plainly_converged(self.draws.index):
            return list(self._data_warnings)
        table = self.diagnostics
        poor = convergence_warning(table["r_hat"].to_numpy(), table["ess_bulk"].to_numpy())
        return self._data_warnings + ([poor] if poor else [])

    def _ranked_summary(self) -> pd.DataFrame:
        return self.summary().sort_values("mean_rank", kind="stable")
