"""What the user did not say: blocks that disagree, and columns that look like clusters.

Each candidate term gets an F test on the units' scores, beyond the terms that were stated.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rankrl._base import Floats, TooLargeError, option
from rankrl._model import Design, Posterior, Term, p_value, standardised
from rankrl._results.checks import covariate_warnings
from rankrl._results.design import (
    Columns,
    Terms,
    block_interactions,
    distinct,
    name_of,
    named_terms,
    nested_groupings,
    sample_of_blocks_warnings,
    term_of,
)
from rankrl._tables import Units

# The rates of false alarms, for all tests of a kind together. These are conventions.
_DISAGREEING, _CLUSTERED = 0.05, 0.01
_LEAST_FILLED = 0.9  # Of a label's cells with the treatments. A measurement fills fewer.


class FittedDesign(NamedTuple):
    terms: Terms
    warnings: list[str]
    in_general: Terms | None = None  # Those that ``random_blocks`` would give, if blocks disagree


def fitted_design(units: Units, posterior: Posterior, random_blocks: bool) -> FittedDesign:
    """The random terms to rank with, and all that must be said of the design."""
    if not posterior.model.calibrated:
        return FittedDesign({}, [])
    assert posterior.design is not None
    design, residuals = posterior.design, posterior.compared.residuals
    terms, warnings = named_terms(units, replace(design, covariates=()))
    warnings += sample_of_blocks_warnings(units) if random_blocks else []

    def tests(terms: Terms) -> _Tests:
        return _Tests(units, replace(design, random=tuple(terms.values())), residuals)

    disagreeing, in_general = tests(terms).disagreeing(), terms
    if random_blocks or disagreeing:
        for grouping in dict.fromkeys([*nested_groupings(units), *disagreeing]):
            in_general = in_general | block_interactions(units, grouping)
    terms = distinct(in_general if random_blocks else terms, design)
    warnings += covariate_warnings(units, replace(design, random=tuple(terms.values())))
    warnings += tests(terms).cluster_warnings()
    if random_blocks or not disagreeing:
        return FittedDesign(terms, warnings)
    warnings.append(_disagreement_warning(units, disagreeing))
    return FittedDesign(terms, warnings, distinct(in_general, design))


class _Tests:
    def __init__(self, units: Units, design: Design, residuals: Floats) -> None:
        self._units, self._design, self._residuals = units, design, residuals

    def _p_value(self, *terms: Term) -> float:
        if self._design.weights is None:  # Weighted scores are too uneven for an F test.
            with suppress(TooLargeError):
                scores = [standardised(row, self._design.treatment) for row in self._residuals]
                return p_value(self._design, np.array(scores), *terms)
        return 1.0

    def disagreeing(self) -> dict[Columns, list[str]]:
        """The groupings of the blocks that interact with the treatment, and the terms that do."""
        units = self._units
        if units.block is None or len(units.block.names) < 2:
            return {}
        groupings = dict.fromkeys([*nested_groupings(units), *((x,) for x in units.block_columns)])
        terms = {x: block_interactions(units, x) for x in groupings}
        level = _DISAGREEING / max(sum(map(len, terms.values())), 1)
        found = {
            grouping: [name for name, term in own.items() if self._p_value(term) < level]
            for grouping, own in terms.items()
        }
        return {grouping: names for grouping, names in found.items() if names}

    def cluster_warnings(self) -> Iterator[str]:
        """Of the one unused column whose groups are most alike."""
        tests = dict(filter(None, map(self._as_cluster, self._units.unused)))
        chances = {columns: self._p_value(*terms) for columns, terms in tests.items()}
        if chances and min(chances.values()) < _CLUSTERED / len(chances):
            columns = min(chances, key=chances.__getitem__)
            term = columns[0] if len(columns) == 1 else columns
            yield (
                f"Rows that share {name_of(columns)} are alike, beyond their treatment. If that is"
                " a pot, an animal, a seed, a site or a whole plot, they are not independent, and"
                f" the probabilities are too sure. Use {option('random', [term])}."
            )

    def _as_cluster(self, name: object) -> tuple[Columns, list[Term]] | None:
        """The columns of the term that it would be, and the terms to test, the last being that."""
        units, term = self._units, term_of(self._units, [name])
        if any(term.lies_within(units.labels[x].codes) for x in units.columns):
            return (name,), [term]
        # Its labels may start again in each treatment, which then has about as many rows of each.
        cells = Term.of(term.codes, units.treatment.codes)
        sizes, room = np.bincount(cells.codes), term.levels * np.count_nonzero(units.sizes)
        is_regular = cells.levels >= _LEAST_FILLED * room and sizes.max() <= 2 * sizes.min() + 1
        if term.levels > 2 and is_regular and sizes.mean() >= 1.5:
            return (name, *units.columns), [term, cells]
        return None


def _disagreement_warning(units: Units, disagreeing: dict[Columns, list[str]]) -> str:
    grouping = min(disagreeing, key=len)
    which = f" The treatments' order varies with {name_of(grouping)}." * (
        len(units.block_columns) > 1
    )
    plots = [x for x in units.columns if name_of([*grouping, x]) in disagreeing[grouping]]
    advice = ""
    if len(units.columns) > 1 and plots:
        term = option("random", [(*grouping, plots[0])])
        advice = f" If {plots[0]} was applied to whole plots, use {term}."
    return (
        "The blocks disagree by more than chance, so the probabilities hold for these blocks only."
        f"{which} If they are a sample of tasks, sites or years, use"
        f" {option('random_blocks', True)}.{advice}"
    )
