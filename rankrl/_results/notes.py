"""What was read."""

from rankrl._base import counted, listing
from rankrl._tables import Units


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
