"""What the user did not say: blocks that disagree, and columns that look like clusters.

Each candidate term gets an F test on the units' scores, beyond the terms that were stated.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from rankrl._base import Floats, TooLargeError, option
from rankrl._model import Design, Posterior, Term, p_value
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
    terms, warnings = named_terms(units, design)
    warnings += sample_of_blocks_warnings(units) if random_blocks else []

    def tests(terms: Terms) -> _Tests:
        return _Tests(units, replace(design, random=tuple(terms.values())), residuals)

    cluster = tests(terms).likeliest_cluster()
    # Clusters that lie within blocks make those seem to disagree, so they are allowed for first.
    beyond = terms if cluster is None else terms | {"": term_of(units, cluster)}
    disagreeing, in_general = tests(beyond).disagreeing(), terms
    if random_blocks or disagreeing:
        for grouping in dict.fromkeys([*nested_groupings(units), *disagreeing]):
            in_general = in_general | block_interactions(units, grouping)
    terms = distinct(in_general if random_blocks else terms, design)
    warnings += covariate_warnings(units, replace(design, random=tuple(terms.values())))
    if cluster is not None and not any(
        x.lies_within(beyond[""].codes) and x.levels == beyond[""].levels for x in terms.values()
    ):
        warnings.append(
            f"Rows that share {name_of(cluster)} are alike, beyond their treatment. If that is a"
            " pot, an animal, a seed, a site or a plot, they are not independent, and the"
            " probabilities are too sure."
            f" Use {option('random', [cluster[0] if len(cluster) == 1 else cluster])}."
        )
    if random_blocks or not disagreeing:
        return FittedDesign(terms, warnings)
    warnings.append(_disagreement_warning(units, disagreeing))
    return FittedDesign(terms, warnings, in_general)


class _Tests:
    def __init__(self, units: Units, design: Design, residuals: Floats) -> None:
        self._units, self._design, self._residuals = units, design, residuals

    def _p_value(self, *terms: Term) -> float:
        if self._design.weights is None:  # Weighted scores are too uneven for an F test.
            with suppress(TooLargeError):
                return p_value(self._design, self._residuals, *terms)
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

    def likeliest_cluster(self) -> Columns | None:
        """The columns of the term whose rows are most alike, if that is beyond chance."""
        units = self._units
        tests = dict(test for name in units.unused for test in self._as_cluster(name))
        for columns, grouping in product(units.random, filter(None, nested_groupings(units))):
            # A stated term's labels may start again in each block.
            if not {*columns} & {*units.columns, *grouping}:
                tests[*grouping, *columns] = [term_of(units, [*grouping, *columns])]
        chances = {columns: self._p_value(*terms) for columns, terms in tests.items()}
        if not chances or min(chances.values()) >= _CLUSTERED / len(chances):
            return None
        return min(chances, key=chances.__getitem__)

    def _as_cluster(self, name: object) -> Iterator[tuple[Columns, list[Term]]]:
        """The columns of a term that it may be, and the terms to test, the last being that."""
        units = self._units
        for grouping in (), *nested_groupings(units):  # Its labels may start again in each block.
            term = term_of(units, [*grouping, name])
            if 2 * term.levels <= term.codes.size and any(
                term.lies_within(units.labels[x].codes) for x in units.columns
            ):
                yield (*grouping, name), [term]
                return
        # Or in each treatment, which then has about as many rows of each.
        term = term_of(units, [name])
        cells = Term.of(term.codes, units.treatment.codes)
        sizes, room = np.bincount(cells.codes), term.levels * np.count_nonzero(units.sizes)
        is_regular = cells.levels >= _LEAST_FILLED * room and sizes.max() <= 2 * sizes.min() + 1
        if term.levels > 2 and is_regular and sizes.mean() >= 1.5:
            yield (name, *units.columns), [term, cells]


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
        f"{which}{advice} If the blocks are a sample of tasks, sites or years, use"
        f" {option('random_blocks', True)}."
    )
