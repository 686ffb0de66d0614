"""Put the steps together: from a table and the user's description of it, to units."""

import os
import re
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from rankrl._base import (
    MOST_TREATMENTS,
    RankrlError,
    check_size,
    counted,
    listing,
    located,
    unknown,
)
from rankrl._goals import Goal, times_in
from rankrl._tables.arranging import arrange
from rankrl._tables.cells import matches, names_in, text_of
from rankrl._tables.covariates import read_covariates
from rankrl._tables.frames import TASK, frame_of_runs, holds_runs
from rankrl._tables.labels import Labels, combine, read_labels, with_part_extracted
from rankrl._tables.logs import read_candidates, read_propensities
from rankrl._tables.measurements import TIMES
from rankrl._tables.opening import Data, open_table
from rankrl._tables.options import ReadOptions
from rankrl._tables.quick import FEWEST_LINES, QUICK
from rankrl._tables.repeats import merge_repeats, unit_codes
from rankrl._tables.roles import Relations, Roles
from rankrl._tables.table import Table
from rankrl._tables.times import columns_to_read, refuse_averaged_times, with_events
from rankrl._tables.units import Units

_SAMPLE_NUMBER = r"[ _.#-]*\d+$"


def read_units(
    data: Data,
    roles: Roles,
    goals: dict[Any, Goal],
    options: ReadOptions,
    relations: Relations | None = None,
) -> tuple[Units, Labels | None, Table]:
    """The units, the group of each where ``roles.by`` is given, and the rows that they are from."""
    plain = all(options.get(key) is None for key in options.keys() - {"encoding", "separator"})
    if plain and _is_long_file(data) and not (times_in(goals) or _has_more_numbers(roles)):
        # What is said of a fault or of rows left out may quote cells, which the quick way drops.
        with suppress(RankrlError):
            quick = cast(ReadOptions, {**options, QUICK: columns_to_read(goals)})
            found = _read_units(data, roles, goals, quick, relations)
            if not (found[2].is_quick and (found[2].ledger.explained or found[2].ledger.empty)):
                return found
    return _read_units(data, roles, goals, options, relations)


def _has_more_numbers(roles: Roles) -> bool:
    return roles.covariates is not None or roles.propensity is not None


def _is_long_file(data: Data) -> bool:
    if not isinstance(data, str | os.PathLike) or data == "-":
        return False
    return Path(data).is_file() and Path(data).stat().st_size > 4 * FEWEST_LINES


def _read_units(
    data: Data,
    roles: Roles,
    goals: dict[Any, Goal],
    options: ReadOptions,
    relations: Relations | None,
) -> tuple[Units, Labels | None, Table]:
    names, features = roles.names(), columns_to_read(goals)
    if holds_runs(data, roles.treatment, bool(options.get("wide"))):
        names["treatment"] = names["treatment"][:1] or ["treatment"]
        data = frame_of_runs(data, names["treatment"][0], features)
        names["block"] = names["block"] or ([] if names["by"] or not data[TASK].any() else [TASK])
    options = cast(
        ReadOptions, {**_checked_options(options, names, features), TIMES: times_in(goals)}
    )
    wanted = [name for given in names.values() for name in given]
    if options.get("replicates") is not None:
        wanted += [
            end for x in names_in("replicates", options["replicates"]) for end in str(x).split(":")
        ]
    elif not options.get("wide"):
        wanted += options.get("long") or features
    table = open_table(
        data, wanted, None if options.get("wide") else names["treatment"][0], options
    )
    table, columns, values, holds = arrange(table, names, features, options)
    if (pattern := options.get("extract")) is not None:
        table = with_part_extracted(table, columns["treatment"][0], pattern)

    fill = options.get("fill_down", False)
    parts = {i: read_labels(table, [i], fill, MOST_TREATMENTS) for i in columns.pop("treatment")}
    treatment, baselines = reduce(combine, parts.values()), columns.pop("covariates")
    chance, policies = columns.pop("propensity"), columns.pop("policies")
    check_size(len(treatment.names), len(features), table.where)
    labels = {role: read_labels(table, found, fill) for role, found in columns.items() if found}
    labels["treatment"] = treatment
    if (treatment.codes < 0).any():
        rows: Any = treatment.codes >= 0
        table, values = _with_a_treatment(table, treatment), values[:, rows]
        labels = {role: found.keep(rows) for role, found in labels.items()}
        parts = {i: part.keep(rows) for i, part in parts.items()}
        holds = None if holds is None else holds[rows]
    for role, found in labels.items():
        if (found.codes < 0).any():
            problem = (
                f"the {role} label is empty. Fill it in, or use --fill-down if an empty cell"
                " means the same as the one above."
            )
            raise table.error_at(int(found.codes.argmin()), columns[role][0], problem)

    _check_all_rows_are_accounted_for(table)
    covariates = read_covariates(table, baselines, options) if baselines else None
    if "unit" in labels:
        _refuse_unknown_units(table, columns["unit"])
    propensities = read_propensities(table, chance[0], options) if chance else None
    candidates = read_candidates(table, policies, labels["treatment"]) if policies else None
    first_rows = None
    if "unit" in labels or (holds is not None and len(features) > 1):
        codes = unit_codes(table, labels, holds)
        refuse_averaged_times(table, goals, values, codes)
        values, rows = merge_repeats(table, values, codes)
        first_rows, candidates = rows, candidates and candidates.keep(rows)
        if propensities is not None:
            if (propensities != propensities[rows][codes]).any():
                raise RankrlError(f"{table.where}The rows of one unit have different propensities.")
            propensities = propensities[rows]
        labels = {role: found.keep(rows) for role, found in labels.items()}
        parts = {i: part.keep(rows) for i, part in parts.items()}
        if covariates is not None:
            means, _ = merge_repeats(replace(table, notes=[]), covariates.values, codes)
            covariates = replace(covariates, values=means)
    values = with_events(table, goals, values, first_rows)
    _warn_if_nothing_is_replicated(
        table, labels["treatment"], relations is not None and relations.given
    )
    named = {
        table.names[i] if text_of(table.names[i]) else table.letter(i): part
        for i, part in parts.items()
    }
    units = Units(
        goals, labels["treatment"], values, labels.get("block"),
        table.where, tuple(table.notes), tuple(table.warnings), covariates, tuple(named),
        propensities=propensities, candidates=candidates,
    )  # fmt: skip
    if relations is not None and relations.given:
        with located(table.source) if table.source else nullcontext():
            units = replace(units, factors=relations.factors(units, named, options.get("decimal")))
    return units, labels.get("by"), table


def _checked_options(
    options: ReadOptions, names: dict[str, list[Any]], features: list[Any]
) -> ReadOptions:
    check_size(0, len(features))
    long = options.get("long")
    if long is not None and (not _is_list(long) or len(long) != 2):
        raise RankrlError("long takes two columns, the variable's and the value's.")
    if options.get("replicates") is not None and len(features) != 1:
        raise RankrlError("replicates takes exactly one goal, which names the feature.")
    if options.get("wide") and len(features) != 1:
        raise RankrlError(
            "A wide table holds one feature, so give exactly one goal, which needs no other column."
        )
    if len(names["propensity"]) > 1 or (names["policies"] and len(names["treatment"]) > 1):
        raise RankrlError("propensity takes one column, and so does the treatment with policies.")
    if not names["treatment"] and not options.get("wide"):
        raise RankrlError("Name the column that holds the treatment, with --treatment.")
    levels = options.get("levels") or {}
    if not isinstance(levels, Mapping) or not all(map(_is_list, levels.values())):
        raise RankrlError("levels must map each feature to a list of its words, lowest first.")
    for feature in levels:
        if not matches(feature, [*features, *names["covariates"]]):
            raise unknown("feature", feature, features, "In levels: ")
    missing: Any = options.get("missing")
    if missing is not None:
        several = _is_list(missing) or isinstance(missing, set)
        return {**options, "missing": list(missing) if several else [missing]}
    return options


def _is_list(given: object) -> bool:
    return isinstance(given, list | tuple | np.ndarray | pd.Index)


def _refuse_unknown_units(table: Table, columns: list[int]) -> None:
    for column in columns:
        codes, distinct = table.factorised(column)
        gaps = ("NA", "N/A", "n/a", "#N/A", "NaN", "?", "-")
        unknown_unit = np.isin(codes, [i for i, x in enumerate(distinct) if x in gaps])
        if unknown_unit.sum() > 1:
            problem = "the unit's label is missing, so there is no telling which rows are one unit."
            raise table.error_at(int(unknown_unit.argmax()), column, problem)


def _with_a_treatment(table: Table, treatment: Labels) -> Table:
    given = treatment.codes >= 0
    blank = np.flatnonzero(~given)
    starts_runs = given[0] and not (given[1:] & given[:-1]).any() and len(treatment.names) > 1
    if table.source and (starts_runs or blank.size >= given.sum() > 1):
        raise RankrlError(
            f"{table.where}Row {table.row_name(blank[0])} has no treatment, like {blank.size - 1}"
            " more. If an empty or merged cell means the same as the one above, use --fill-down."
        )
    hint = "" if table.source else " pandas reads the labels NA and None as gaps: give the path."
    rows = f"{counted(blank.size, 'row')} ({listing(map(table.row_name, blank[:50].tolist()))})"
    return table.without(~given, f"Left out for having no treatment: {rows}.{hint}", guess=True)


def _check_all_rows_are_accounted_for(table: Table) -> None:
    if (lost := table.ledger.unaccounted_rows(table.rows)).size:
        raise RankrlError(
            f"{table.where}The rows {listing(lost[:50].tolist())} were neither read nor left out"
            " for a reason. Leave them out with --drop-rows, or choose the table with --cells."
        )


def _warn_if_nothing_is_replicated(table: Table, treatment: Labels, related: bool) -> None:
    if related or treatment.codes.size > len(treatment.names):
        return
    stems = {re.sub(_SAMPLE_NUMBER, "", str(name)) for name in treatment.names}
    advice = "If replicates lie side by side, name their columns with --replicates."
    if 1 < len(stems) < len(treatment.names):
        option = f"--extract '^(.+?){_SAMPLE_NUMBER}'"
        advice = f"If the labels name samples of {listing(sorted(stems))}, add {option}."
    table.warnings.append(f"No treatment is replicated: each has one unit. {advice}")
