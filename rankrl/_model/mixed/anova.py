"""Analysis of variance: the F test of whether a term explains anything more.

    F = (squares explained / their degrees of freedom) / (squares left / theirs)

On the units' scores it is the rank-transform test of Conover and Iman (1981). Where the treatments'
spreads differ, both degrees of freedom are lowered by Box's (1954) factor.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from rankrl._base import Floats, one_blas_thread
from rankrl._model.mixed.design import Design, Term, by_pattern
from rankrl._model.mixed.equations import Equations, indicators
from rankrl._model.mixed.spreads import variance_ratios

_LEAST_SQUARES = 0.01  # Less than one unit's score has. Below it, there is nothing to explain.


def _nested(design: Design, terms: Sequence[Term]) -> tuple[Equations, Equations]:
    """Without the last of ``terms``, and with it. The design's own terms are in both."""
    given = [*design.covariates, *design.random, *terms]
    return Equations(design, given[:-1]), Equations(design, given)


def degrees_of_freedom(design: Design, term: Term) -> int:
    """Those of ``term`` beyond the design's."""
    with one_blas_thread():
        without, within = _nested(design, [term])
        return within.rank - without.rank


def p_value(design: Design, values: Floats, *terms: Term) -> float:
    """Of the last of ``terms``, on the row of ``values`` (M, N) where it explains most.

    It allows for the number of rows, by Bonferroni's rule.
    """
    chances = []
    with one_blas_thread():
        for rows, features in by_pattern(values):
            own = design.among(rows)[0]
            without, within = _nested(own, [term.among(rows) for term in terms])
            tested, left = within.rank - without.rank, own.size - within.rank
            for y in (values[j, rows] for j in features if tested > 0 and left > 0):
                before, after = (np.sum(x.residuals(y) ** 2) for x in (without, within))
                if before > _LEAST_SQUARES:
                    even = 1 / np.mean(variance_ratios(y, own.treatment) ** 2)
                    a, b = min(even, 1.0) * np.array([left, tested]) / 2
                    chances.append(scipy.special.betainc(a, b, min(after / before, 1)))
    return float(min(1.0, min(chances, default=1.0) * max(len(chances), 1)))


def imbalance(design: Design, covariate: Term) -> float | None:
    """The p-value of a test that a covariate is alike in all treatments, by Pillai's (1955) trace.

    It is None if the covariate does not vary within blocks.
    """
    with one_blas_thread():
        products, ranks = [], []
        for treatment in Term.of(0 * design.treatment.codes), design.treatment:
            equations = Equations(Design(treatment, design.block))
            products.append(_residual_products(equations, covariate))
            ranks.append(equations.rank)
        sizes, axes = np.linalg.eigh(products[0])
        varies = sizes > 1e-7 * design.size
        if not varies.any():
            return None
        white = axes[:, varies] / np.sqrt(sizes[varies])
        trace = np.trace(white.T @ (products[0] - products[1]) @ white)
    count, groups = int(varies.sum()), ranks[1] - ranks[0]
    most = min(count, groups)
    spare = most * (design.size - ranks[1] - count + most)
    if spare < 1:
        return 1.0
    return float(scipy.special.betaincc(count * groups / 2, spare / 2, np.clip(trace / most, 0, 1)))


def _residual_products(equations: Equations, term: Term) -> Floats:
    """Z′Z, of what the equations leave of the term's columns."""
    totals = equations.crossed(indicators(term), equations.weights).toarray().T
    own = term.totals(equations.weights * term.fitted(np.ones(term.levels)))
    return np.asarray(np.diag(own) - totals.T @ equations.fixed.solve(totals))
