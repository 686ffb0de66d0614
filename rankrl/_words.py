"""A result in plain words, for the terminal, the notebook and the report alike."""

from typing import TYPE_CHECKING

from rankrl._errors import counted, listing
from rankrl._units import Units

if TYPE_CHECKING:
    from rankrl._result import Result

SURE = 0.95


def percent(probability: float) -> str:
    """Never 0% or 100%, which no number of draws can show."""
    if probability < 0.001:
        return "<0.1%"
    if probability > 0.999:
        return ">99.9%"
    return f"{probability:.1%}" if not 0.01 <= probability <= 0.99 else f"{probability:.0%}"


def answer(result: "Result") -> str:
    chances = result.p_best.sort_values(ascending=False, kind="stable")
    lead = percent(chances.iloc[0])
    if chances.iloc[0] >= SURE:
        return f"{result.best} is the best treatment, with probability {lead}."
    contenders = chances.index[: int((chances.cumsum() < SURE).sum()) + 1]
    return (
        f"The data do not separate {listing(contenders)}."
        f" {result.best} is the likeliest to be best, with probability {lead}."
    )


def likeliest_order(result: "Result") -> str:
    order = [str(name) for name in result.map_ranking]
    shown = " > ".join(order if len(order) <= 12 else [*order[:10], "…"])
    if result.map_settled:
        return (
            f"The likeliest order is {shown}, with probability {percent(result.map_probability)}."
        )
    return (
        f"The draws cannot settle the likeliest order. The most frequent is {shown}, in"
        f" {percent(result.map_probability)} of them. Go by the mean rank."
    )


def what_was_read(units: Units) -> list[str]:
    sizes, names = units.sizes, units.treatment.names
    each = listing((f"{name}: {size:,}" for name, size in zip(names, sizes, strict=True)), most=12)
    if sizes.min() == sizes.max():
        each = f"{sizes[0]:,} each"
    blocks = "" if units.block is None else f" in {counted(len(units.block.names), 'block')}"
    gaps = sizes.sum() - units.measured().sum(axis=1)
    missing = [
        f"{count:,} of {name}" for name, count in zip(units.goals, gaps, strict=True) if count
    ]
    return [
        f"Read {sizes.sum():,} units of {len(names)} treatments ({each}){blocks}.",
        f"Cells missing: {listing(missing, most=20) or 'none'}.",
        *units.notes,
    ]
