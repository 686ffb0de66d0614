"""How covariates and random terms enter the Bradley–Terry likelihood (docs/method.md).

The mixed model of the units' scores gives the treatments' means a move δ and an information
matrix J. Blocks alone give them J₀. Both have a pair's information off the diagonal, as the
likelihood does. So

    trials_rs ← trials_rs · J_rs / J₀_rs        θ ← θ + δ / h

where h is the slope of a unit's mean score in θ. J is averaged over the variance ratios. Each draw
then takes one value of those, and its deviation from the mean is stretched to that value's
covariance, which gives Student's tails.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rankrl._base import Bools, Floats, RankrlError, one_blas_thread
from rankrl._kernels import BLOCK_TRIALS, BLOCK_WINS, SELF_TRIALS, Likelihood
from rankrl._model.comparisons import Comparisons
from rankrl._model.corrections import Stretch
from rankrl._model.correlation import correlations_in, square_root
from rankrl._model.counts import Tally
from rankrl._model.fitting import laplacian, posterior_mode, win_chances
from rankrl._model.mixed.design import Design, Term, by_pattern
from rankrl._model.mixed.fit import MixedModel, centred
from rankrl._model.mixed.inflation import Inflation

# The studies `designs` and `mixed` check these.
_RIDGE = 0.3  # On the θ that is moved
_SLIGHT_RIDGE = 0.01  # It only keeps θ finite if one treatment always wins.
_FROM_PRIOR = 0.5  # The precision that stays, however little the data are worth
_FEW_REVERSALS = 0.3  # Levels that went the other way. With fewer, their variance cannot be seen.
_SWEEPING = 1.5  # The variance ratio at which a level is worth about one comparison

_LEAST_FACTOR = 1e-4  # Of a pair's trials, so that no treatment is cut off


class _Feature(NamedTuple):
    column: int
    rows: Bools
    present: Bools  # The treatments that have units
    inflation: Inflation


@dataclass(frozen=True)
class DesignEffect:
    tally: Tally
    features: list[_Feature]

    @classmethod
    def of(cls, design: Design, compared: Comparisons, progress: bool) -> Self:
        features = []
        with one_blas_thread():
            for rows, alike in by_pattern(compared.residuals):
                own, present = design.among(rows)
                model = MixedModel(own, own.weights is None, progress)
                _check_room(model)
                for j in alike:
                    scores = compared.residuals[j, rows] / model.unadjusted.weights
                    least = [_least_ratio(own, x, compared.tally, j) for x in own.random]
                    inflation = Inflation.of(model, scores, np.array(least))
                    features.append(_Feature(j, rows, present, inflation))
        return cls(compared.tally, features)

    def applied(self, likelihood: Likelihood) -> tuple[Likelihood, list[Stretch]]:
        trials, won = likelihood
        theta = posterior_mode(likelihood, _RIDGE)
        chances, factors, moves = win_chances(theta), np.ones_like(trials), np.zeros_like(won)
        stretches = []
        with one_blas_thread():
            for j, _, present, inflation in self.features:
                pairs = np.ix_(present, present)
                information = (trials[j] * chances[j] * (1 - chances[j]))[pairs]
                factors[j][pairs], moves[j, present], stretch = _transfer(
                    inflation, information, _mean_slope(self.tally, j)
                )
                stretches.append(Stretch(j, present, *stretch))
        # A pair that hardly overlaps is settled in the tails, of which the design explains less.
        tails = np.maximum(1 - 1 / factors, 0.0) * (2 * chances - 1) ** 4
        adjusted = trials / (1 / factors + tails).round(8)
        # What the ridge took from the shares is given back, so that the prior alone shrinks them.
        taken = win_chances(posterior_mode(likelihood, _SLIGHT_RIDGE, 1e-6)) - chances
        shares = (win_chances(theta + moves) + taken).clip(0, 1)
        return Likelihood(adjusted, (adjusted * shares).sum(axis=2).round(8)), stretches

    def noise(self, residuals: Floats) -> Floats:
        """(M, N): what the design leaves of the units' scores."""
        left = residuals.copy()
        with one_blas_thread():
            for j, rows, _, inflation in self.features:
                left[j, rows] = (
                    inflation.fit.predictions[1] * inflation.fit.model.unadjusted.weights
                )
        return left

    def correlations(self, of_units: Floats) -> Floats:
        """``of_units`` (K, M, M), moved to each term's as far as that term causes the error."""
        blended = of_units.copy()
        with one_blas_thread():
            shares = np.mean([x.inflation.shares_of_error() for x in self.features], axis=0)
        # A term's predictions have their levels' noise in them too, so they stand for more.
        shares = 1 - (1 - shares) ** 2
        for t, share in enumerate(shares / max(shares.sum(), 1.0)):
            first = self.features[0].inflation.fit
            effects = np.zeros((of_units.shape[1], first.predictions[0][t].size))
            for feature in self.features:
                effects[feature.column] = feature.inflation.fit.predictions[0][t]
            freedom = max(effects.shape[1] - len(of_units), effects.shape[1] / 2)
            own = correlations_in(np.einsum("jl,ml->jm", effects, effects) * 1e12)
            blended += share * freedom / (freedom + 1) * (own - of_units)
        return blended

    @property
    def variance_left(self) -> Floats:
        """(M,): the share of the scores' variance that the covariates do not explain."""
        left = np.ones(len(self.tally.units))
        with one_blas_thread():
            for feature in self.features:
                left[feature.column] = feature.inflation.fit.left_by_covariates()
        return left.round(8)


def _check_room(model: MixedModel) -> None:
    taken = model.adjusted.rank - model.unadjusted.rank
    freedom = model.design.size - model.unadjusted.rank
    if taken and freedom - taken < 2:
        raise RankrlError(
            f"There are too few units to adjust for the covariates: they take {taken} of the"
            f" {freedom} degrees of freedom within treatments. Use fewer.",
            options=["covariates"],
        )


def _least_ratio(design: Design, term: Term, tally: Tally, j: int) -> float:
    """Ranks cannot show how far whole cells differ if every cell went the same way.

    Each level then counts as one comparison, as in a sign test.
    """
    cells = Term.of(design.block.codes, design.treatment.codes)
    if term.loading is not None or not cells.lies_within(term.codes):
        return 0.0
    shares = tally.wins[j] / np.maximum(tally.trials[j], 1e-300)
    upsets = np.average(shares * (1 - shares), weights=tally.trials[j])
    levels = np.count_nonzero(np.bincount(term.codes))
    doubt = math.exp(-((0.5 * levels * upsets / _FEW_REVERSALS) ** 2))
    size = design.size / levels
    return float(((1 + size * _SWEEPING) ** doubt - 1) / size)


def _mean_slope(tally: Tally, j: int) -> float:
    """h: the mean of p(1 − p) over all pairs of units, on the scale of the scores."""
    trials, own = tally.trials[j], tally.sums.groups[SELF_TRIALS, j].sum()
    pairs = tally.sums.pairs[:, [j]]
    fit = Likelihood(pairs[BLOCK_TRIALS], pairs[BLOCK_WINS].sum(axis=2))
    chances = win_chances(posterior_mode(fit, _RIDGE))[0]
    met = trials.sum() + own
    size = met / tally.units[j].sum()
    slope = ((trials * chances * (1 - chances)).sum() + 0.25 * own) / met
    return float(slope * size / math.sqrt(size * size - 1))


def _inverse(matrix: Floats) -> Floats:
    """On contrasts: from their covariance to their information, or back."""
    return centred(np.linalg.inv(centred(matrix) + matrix.trace() / len(matrix) ** 2))


def _transfer(
    inflation: Inflation, information: Floats, slope: float
) -> tuple[Floats, Floats, tuple[Floats, Floats, Floats]]:
    """Each pair's factor on its trials, the move of θ, and the parts of a ``Stretch``.

    ``information`` (K, K) is each pair's in the likelihood.
    """
    chances = np.array([point.probability for point in inflation.points])
    exact = np.array([_inverse(point.covariance) for point in inflation.points])
    wanted, reference = np.tensordot(chances, exact, 1), _inverse(centred(inflation.reference))
    pairs = np.where(information > 0, -reference, 0.0).clip(1e-12)
    factors = (-wanted / pairs).clip(_LEAST_FACTOR) * (information > 0)
    # No pair can have negative trials. Make up for that in each treatment's variance.
    scales = np.sqrt(_inverse(laplacian(factors * pairs)).diagonal() / _inverse(wanted).diagonal())
    factors *= np.outer(scales, scales)

    per_unit, prior = information.sum() / pairs.sum(), _FROM_PRIOR * np.eye(len(pairs))
    used = square_root(per_unit * laplacian(factors * pairs) + prior)
    matrices = np.array([square_root(np.linalg.inv(per_unit * x + prior)) @ used for x in exact])
    moves = np.array([point.means for point in inflation.points]) / slope
    move = chances @ moves
    # Rounded, so that the order of the rows does not reach the draws.
    stretch = chances, matrices.round(6), (moves - move).round(6)
    return np.where(information > 0, factors, 1.0).round(7), move.round(7), stretch
