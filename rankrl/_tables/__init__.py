"""From a DataFrame or a file as it was saved, to the units of an experiment.

source (bytes to rows) → sheet (find the header) → clutter (rows that are not units)
→ labels and measurements (cells to values) → units (layouts, blocks and repeats).
"""

from rankrl._tables.doses import look_like_doses
from rankrl._tables.factors import Factors
from rankrl._tables.labels import Labels, label_index
from rankrl._tables.measurements import read_measurements
from rankrl._tables.options import ReadOptions
from rankrl._tables.read import Data, read_units
from rankrl._tables.roles import Relations, Roles
from rankrl._tables.table import Table, matches
from rankrl._tables.units import Units

__all__ = [
    "Data",
    "Factors",
    "Labels",
    "ReadOptions",
    "Relations",
    "Roles",
    "Table",
    "Units",
    "label_index",
    "look_like_doses",
    "matches",
    "read_measurements",
    "read_units",
]
