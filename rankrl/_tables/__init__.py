"""From a DataFrame or a file as it was saved, to the units of an experiment.

source (bytes to rows) → sheet (find the header) → clutter (rows that are not units)
→ labels and measurements (cells to values) → units (layouts, blocks and repeats).
"""
