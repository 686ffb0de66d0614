"""Words, figures, HTML, CSV and JSON. It computes no statistics.

``drawing`` and ``figures`` are offered as modules, to be imported when they are needed: Matplotlib
loads slowly.
"""

from rankrl._report.csv_files import write_tables
from rankrl._report.export import (
    JSON_VERSION,
    controls_of,
    grouped_json,
    grouped_tables,
    records,
    result_json,
    result_tables,
)
from rankrl._report.page import Page
from rankrl._report.pages import grouped_page, notebook_view, ranking_page
from rankrl._report.words import (
    HEADINGS,
    answer,
    cell_texts,
    grouped_answer,
    grouped_text,
    likeliest_order,
    printable,
    ranking_text,
    would_it_change,
)

__all__ = [
    "HEADINGS",
    "JSON_VERSION",
    "Page",
    "answer",
    "cell_texts",
    "controls_of",
    "grouped_answer",
    "grouped_json",
    "grouped_page",
    "grouped_tables",
    "grouped_text",
    "likeliest_order",
    "notebook_view",
    "printable",
    "ranking_page",
    "ranking_text",
    "records",
    "result_json",
    "result_tables",
    "would_it_change",
    "write_tables",
]
