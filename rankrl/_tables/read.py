"""Put the steps together: from a table and the user's description of it, to units."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import (
    MOST_TREATMENTS,
    Floats,
    Ints,
    PathLike,
    RankrlError,
    check_rows,
    check_size,
    counted,
    listing,
    located,
    unknown,
)
from rankrl._goals import Goal
from rankrl._tables import layouts
from rankrl._tables.clutter import drop_clutter
from rankrl._tables.covariates import read_covariates
from rankrl._tables.labels import Labels, combine, read_labels
from rankrl._tables.measurements import is_measurement, read_measurements
from rankrl._tables.options import ReadOptions
from rankrl._tables.repeats import merge_repeats, unit_codes
from rankrl._tables.roles import Relations, Roles
from rankrl._tables.sheet import read_table
from rankrl._tables.table import Table, matches
from rankrl._tables.units import Units

Data = pd.DataFrame | PathLike

_FILE_OPTIONS = ("sheet", "cells", "encoding", "separator")


def read_units(
    data: Data,
    roles: Roles,
    goals: dict[Any, Goal],
    options: ReadOptions,
    relations: Relations | None = None,
) -> tuple[Units, Labels | None]:
    """The units, and the group of each where ``roles.by`` is given."""
    names, features = roles.names(), list(goals)
    options = _checked_options(options, names, features)
    table = _open(data, names, features, options)
    table, columns, values, holds = _arrange(table, names, features, options)

    fill = options.get("fill_down", False)
    parts = {i: read_labels(table, [i], fill, MOST_TREATMENTS) for i in columns.pop("treatment")}
    treatment, baselines = reduce(combine, parts.values()), columns.pop("covariates")
    check_size(len(treatment.names), len(features), table.where)
    labels = {role: read_labels(table, found, fill) for role, found in columns.items() if found}
    labels["treatment"] = treatment
    if (treatment.codes < 0).any():
        rows = _rows_with_a_treatment(table, treatment)
        table, values = table.keep(rows), values[:, rows]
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

    covariates = read_covariates(table, baselines, options) if baselines else None
    if "unit" in labels:
        _refuse_unknown_units(table, columns["unit"])
    if "unit" in labels or (holds is not None and len(features) > 1):
        codes = unit_codes(table, labels, holds)
        values, rows = merge_repeats(table, values, codes)
        labels = {role: found.keep(rows) for role, found in labels.items()}
        parts = {i: part.keep(rows) for i, part in parts.items()}
        if covariates is not None:
            means, _ = merge_repeats(replace(table, notes=[]), covariates.values, codes)
            covariates = replace(covariates, values=means)
    named = {table.names[i]: part for i, part in parts.items()}
    units = Units(
        goals, labels["treatment"], values, labels.get("block"),
        table.where, tuple(table.notes), tuple(table.warnings), covariates, tuple(named),
    )  # fmt: skip
    if relations is not None and relations.given:
        with located(table.source) if table.source else nullcontext():
            units = replace(units, factors=relations.factors(units, named, options.get("decimal")))
    return units, labels.get("by")


def _checked_options(
    options: ReadOptions, names: dict[str, list[Any]], features: list[Any]
) -> ReadOptions:
    check_size(0, len(features))
    long = options.get("long")
    if long is not None and (not _is_list(long) or len(long) != 2 or options.get("wide")):
        raise RankrlError("long takes two columns, the variable's and the value's, and no wide.")
    if options.get("wide") and len(features) != 1:
        raise RankrlError("A wide table holds one feature, so give exactly one goal.")
    if options.get("wide") and names["covariates"]:
        raise RankrlError("covariates needs a row for each unit, so it does not go with wide.")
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


def _open(
    data: Data, names: dict[str, list[Any]], features: list[Any], options: ReadOptions
) -> Table:
    if isinstance(data, pd.DataFrame):
        if given := [key for key in _FILE_OPTIONS if options.get(key) is not None]:
            raise RankrlError(f"{given[0]} is for files, and the data is a DataFrame.")
        check_rows(len(data))
        return Table.of_frame(data)
    if not isinstance(data, str | os.PathLike):
        raise RankrlError(f"data must be a DataFrame or a file's path, not {type(data).__name__}.")
    wide = options.get("wide")
    wanted = [name for given in names.values() for name in given]
    wanted += [] if wide else options.get("long") or features
    return read_table(data, wanted, None if wide else names["treatment"][0], options)


def _arrange(
    table: Table, names: dict[str, list[Any]], features: list[Any], options: ReadOptions
) -> tuple[Table, dict[str, list[int]], Floats, Ints | None]:
    """The rows in use, each role's columns, the values, and each row's feature if it has one."""
    columns = {role: [table.find(name) for name in given] for role, given in names.items()}
    long, wide = options.get("long"), options.get("wide")
    if wide:
        others = [i for role in ("block", "unit", "by") for i in columns[role]]
        measured = layouts.wide_columns(table, names["treatment"], others)
    else:
        measured = [table.find(name) for name in (long[1:] if long else features)]
        _check_distinct(table, columns, measured)
    table = drop_clutter(table, None if wide else columns["treatment"][0], measured, options)
    if not table.rows.size:
        raise RankrlError(f"{table.where}The table has no rows of data.")
    if long:
        table, values, holds = layouts.spread_long(
            table, table.find(long[0]), measured[0], features, options
        )
        return table, columns, values, holds
    if not wide:
        _warn_of_unnamed_replicates(table, measured)
    else:
        guessed = not names["treatment"]
        table, treatment, value = layouts.stack_wide(table, measured, features[0], guessed, options)
        columns["treatment"], measured = [treatment], [value]
    pairs = zip(measured, features, strict=True)
    values = np.array([read_measurements(table, i, feature, options) for i, feature in pairs])
    return table, columns, values, None


def _warn_of_unnamed_replicates(table: Table, measured: list[int]) -> None:
    for i in measured:
        beside = table.columns.get(i + 1)
        if beside is None or not table.source or table.names[i + 1]:
            continue
        if 2 * sum(map(is_measurement, beside)) > len(beside):
            table.warnings.append(
                f"The column after {table.names[i]!r} has numbers but no name, and was not read."
                " If it holds replicates, give each a row of its own."
            )


def _check_distinct(table: Table, columns: dict[str, list[int]], measured: list[int]) -> None:
    if len(set(measured)) < len(measured):
        twice = next(i for i in measured if measured.count(i) > 1)
        raise RankrlError(
            f"{table.where}The column {table.names[twice]!r} has two goals. Give one."
        )
    taken = dict.fromkeys(measured, "a feature") | dict.fromkeys(
        columns["treatment"], "the treatment"
    )
    taken |= {i: f"given as {role}" for role in ("block", "by") for i in columns[role]}
    for i in columns["covariates"]:
        if i in taken:
            raise RankrlError(
                f"{table.where}The covariate {table.names[i]!r} is also {taken[i]}. A covariate is"
                " another column, with something that was known before the treatment."
            )
        taken[i] = "listed before"
    for role in "block", "by":
        if set(columns["treatment"]) <= set(columns[role]):
            raise RankrlError(
                f"{table.where}The treatment's column is also given as {role}, so no two"
                " treatments would be compared."
            )


def _refuse_unknown_units(table: Table, columns: list[int]) -> None:
    for column in columns:
        unknown_unit = table.columns[column].isin(["NA", "N/A", "n/a", "#N/A", "NaN", "?", "-"])
        if unknown_unit.sum() > 1:
            problem = "the unit's label is missing, so there is no telling which rows are one unit."
            raise table.error_at(int(unknown_unit.to_numpy().argmax()), column, problem)


def _rows_with_a_treatment(table: Table, treatment: Labels) -> Any:
    given = treatment.codes >= 0
    blank = np.flatnonzero(~given)
    starts_runs = given[0] and not (given[1:] & given[:-1]).any() and len(treatment.names) > 1
    if table.source and (starts_runs or blank.size >= given.sum() > 1):
        raise RankrlError(
            f"{table.where}Row {table.row_name(blank[0])} has no treatment, like {blank.size - 1}"
            " more. If an empty or merged cell means the same as the one above, use --fill-down."
        )
    hint = "" if table.source else " pandas reads the labels NA and None as gaps: give the path."
    table.warnings.append(
        f"Left out for having no treatment: {counted(blank.size, 'row')}"
        f" ({listing(map(table.row_name, blank[:50].tolist()))}).{hint}"
    )
    return given
