"""The options of an analysis.

An option that is added here is an argument of ``rank``, a key of a goals file, and an option of
``rankrl rank`` and ``rankrl next``.
"""

import inspect
from typing import Annotated, Any, TypedDict

from rankrl._base import (
    COLUMNS,
    COLUMNS_OR_ALL,
    FLAG,
    LABELS,
    NUMBER,
    TEXT,
    WHOLE,
    Option,
    options_of,
)
from rankrl._tables import ReadOptions


class _Roles(TypedDict, total=False):
    treatment: Annotated[
        Any, Option(COLUMNS, "The treatment. Repeat it to combine columns.", "COL")
    ]
    by: Annotated[Any, Option(COLUMNS, "Rank each day, site or other group.", "COL")]


class Options(ReadOptions, total=False):
    block: Annotated[Any, Option(COLUMNS, "Compare units only within these blocks.", "COL")]
    unit: Annotated[Any, Option(COLUMNS, "Average the rows of each unit.", "COL")]
    random_blocks: Annotated[
        bool,
        Option(FLAG, "Rank for blocks in general, of which these are a sample.", default=False),
    ]
    dose: Annotated[
        Any,
        Option(
            COLUMNS_OR_ALL,
            "The treatments are amounts. Name the column if there are several.",
            "[COL]",
        ),
    ]
    factorial: Annotated[
        bool,
        Option(
            FLAG, "The treatment's columns are factors, whose effects are shared.", default=False
        ),
    ]
    untried: Annotated[
        Any,
        Option(LABELS, "Also rank this dose or combination A/B. Repeat it for more.", "LABEL"),
    ]
    covariates: Annotated[
        Any,
        Option(COLUMNS, "Adjust for this baseline. Repeat it for more.", "COL"),
    ]
    propensity: Annotated[
        Any, Option(COLUMNS, "Each unit's chance of the treatment that it got, in a log.", "COL")
    ]
    policies: Annotated[
        Any, Option(COLUMNS, "Rank policies: this column has one's choices. Repeat it.", "COL")
    ]
    model: Annotated[str, Option(TEXT, "calibrated (the default) or paper.", default="calibrated")]
    u: Annotated[
        float, Option(NUMBER, "The bound on sub-indexes. The default is 10.", default=10.0)
    ]
    alpha: Annotated[
        float, Option(NUMBER, "The paper's Dirichlet prior. The default is 1.", default=1.0)
    ]
    draws: Annotated[int | None, Option(WHOLE, "Draws in each chain.")]
    chains: Annotated[int, Option(WHOLE, "The default is 4.", default=4)]
    seed: Annotated[int | None, Option(WHOLE, "The default is 0.", default=0)]


OPTIONS = options_of(_Roles, Options)


def name_the_options(function: Any) -> None:
    """So that ``help`` and a notebook's completion show each by name."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    named = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, option in OPTIONS.items()
        if name not in signature.parameters
    ]
    function.__signature__ = signature.replace(parameters=[*own, *named])
