"""From a DataFrame or a file as it was saved, to the units of an experiment.

source (bytes to rows) → sheet (find the header) → clutter (rows that are not units)
→ labels and measurements (cells to values) → units (layouts, blocks and repeats).
"""

from rankrl._tables.labels import Labels, label_index
from rankrl._tables.measurements import read_measurements
from rankrl._tables.options import ReadOptions
from rankrl._tables.read import Data, Roles, read_units
from rankrl._tables.table import Table, matches
from rankrl._tables.units import Units

__all__ = [
    "Data",
    "Labels",
    "ReadOptions",
    "Roles",
    "Table",
    "Units",
    "label_index",
    "matches",
    "read_measurements",
    "read_units",
]
