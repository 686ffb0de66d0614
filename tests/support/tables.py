"""One small table, and the ways to read it back."""

import pandas as pd

import rankrl

EXPECTED = {"A": [1.2, 5.1, 3.6], "B": [2.3, 6.4, 7.9]}
LONG = "trt,y|A,1.2|A,5.1|A,3.6|B,2.3|B,6.4|B,7.9"
FRAME = pd.DataFrame({"trt": list("AAABBB"), "y": [*EXPECTED["A"], *EXPECTED["B"]]})
WIDE = {"treatment": None, "wide": True}


def values(result):
    return {k: x.dropna().tolist() for k, x in result.data.iloc[:, 0].groupby(level=0)}


def rank(data, treatment="trt", goals=None, **options):
    return rankrl.rank(data, treatment, goals or {"y": "max"}, draws=8, **options)


def read_text(folder, text, saved_as="utf-8", **options):
    """A | ends a line."""
    content = text if isinstance(text, bytes) else (text.replace("|", "\n") + "\n").encode(saved_as)
    (folder / "a.csv").write_bytes(content)
    return rank(folder / "a.csv", **options)
