"""The quick way through a CSV file gives what the careful one gives, refusals and notes too."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rankrl import RankrlError
from rankrl._analysis import Analysis
from rankrl._tables.measurements import _Cells

ODD_NUMBERS = [
    "", "NA", "nan", "n/a", "-", ".", "1.", ".5", "-0", "+3", "1e5", "1E-05", "1e+400", "1e",
    "1.2.3", " 4", "4 ", "007", "<0.1", "yes", "inf", "1_0", "٣", '"1.5"', '"1,5"',
    "12345678901234567890", "0.1234567890123456789012", "Mean", "-1e-320", "True", "1e 5",
    "0x1F", "1d5", "- 1", "\t4", " NA", "Infinity", '"NA"', '""',
]  # fmt: skip
ODD_LABELS = [
    "", " A", "A ", "a", '"A"', '"A,B"', '"A""B"', 'A"B', '"A"B', '"A\nB"', "A\rB", "Mean",
    "SD", "Total", "NA", "1", "01", "é", "\xa0", "# note", ' "A"', '" A"', '""', "\tA", "A\r",
]  # fmt: skip


@st.composite
def files(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    size, form = (
        draw(st.integers(2, 12)),
        draw(st.sampled_from(["{:.0f}", "{:.3f}", "{!r}", "{:.3e}"])),
    )
    columns = {
        draw(st.sampled_from(["id", "", '"id"'])): [str(i) for i in range(size)],
        "t": random.choice([*"ABC"], size).tolist(),
        "b": random.choice([*"12"], size).tolist(),
        **{x: [form.format(v) for v in (9 * random.normal(size=size)).tolist()] for x in "xyz"},
    }
    for _ in range(draw(st.integers(0, 2))):
        name = draw(st.sampled_from(list(columns)))
        columns[name][random.integers(size)] = random.choice(
            ODD_NUMBERS if name in [*"xyz"] else ODD_LABELS
        )
    names = list(columns) if draw(st.booleans()) else draw(st.permutations(list(columns)))
    lines = [",".join(names), *map(",".join, zip(*map(columns.get, names), strict=True))]
    if draw(st.integers(0, 4)) == 4:
        extra = [
            "",
            "A title",
            ",,,,,",
            "1,A",
            "1,A,1,1,1,1,1",
            ",Mean,,1,1,1",
            ",,,kg,kg,kg",
            lines[0],
        ]
        lines.insert(random.choice([0, 1, 2, len(lines)]), random.choice(extra))
    end = draw(st.sampled_from(["\n", "\r\n"]))
    return draw(st.sampled_from(["", "\ufeff"])) + end.join(lines) + end * draw(st.integers(0, 2))


def outcome(path, fewest, options):
    """What was read or refused, and whether the quick way."""
    with pytest.MonkeyPatch.context() as patch:
        for module in "quick", "read":
            patch.setattr(f"rankrl._tables.{module}.FEWEST_LINES", fewest)
        try:
            analysis = Analysis(path, {"y": "min", "x": "max"}, treatment="t", **options)
            units, groups, table = analysis.read_with_table()
        except RankrlError as error:
            return str(error), False
    labels = [x and (x.names, x.codes.tolist()) for x in (units.treatment, units.block, groups)]
    values = units.values + 0.0  # A cell -0 may be read as 0.
    return (values.tobytes(), labels, units.notes, units.warnings), table.is_quick


def test_both_ways_agree(tmp_path):
    quick = []

    @settings(max_examples=350)
    @given(
        files(), st.sampled_from([{}, {"block": "b"}, {"by": "b"}, {"unit": "b"}, {"block": "x"}])
    )
    def check(text, options):
        (path := tmp_path / "table.csv").write_bytes(text.encode())
        found, was_quick = outcome(path, 0, options)
        assert (found, False) == outcome(path, math.inf, options)
        quick.append(was_quick)

    check()
    assert 0.3 < np.mean(quick) < 0.9


CODES = st.lists(st.sampled_from([-999, "-999.9", "-999,9", 0, "7", "lost", "inf"]), max_size=2)
CELLS = ["-999", "-999.0", "-999.9", "-999.90001", "-999.901", "0", "7.000", "1.234", "12"]


def test_a_column_of_decimals_and_gaps_is_read_as_it_is_cell_by_cell(tmp_path):
    bare, taken = _Cells._bare_decimals, []
    usual = st.sampled_from([*CELLS, "LOST", "n.d.", "?", ""])
    odd = st.sampled_from([*ODD_NUMBERS, '"1\n2"', '"inf\n"', '"\n3"'])

    def noted(cells):
        values = bare(cells)
        taken.extend([values is not None] * (cells.feature == "x"))
        return values

    @settings(max_examples=300)
    @given(st.lists(usual, min_size=4, max_size=8), st.lists(odd, max_size=1), CODES)
    def check(cells, odd_cells, codes):
        rows = [f"{'AB'[i % 2]},{cell},{i + 0.5}\n" for i, cell in enumerate(cells + odd_cells)]
        (path := tmp_path / "table.csv").write_bytes(("t,x,y\n" + "".join(rows)).encode())
        found = []
        for way in noted, lambda _: None:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(_Cells, "_bare_decimals", way)
                found.append(outcome(path, math.inf, {"missing": codes}))
        assert found[0] == found[1]

    check()
    assert 0.3 < np.mean(taken) < 0.9


@given(st.lists(st.sampled_from([*CELLS, "nan", "inf"]), min_size=4, max_size=8), CODES)
def test_codes_are_found_among_a_frames_numbers_as_among_its_objects(cells, codes):
    frame = pd.DataFrame({"x": np.array(cells, float), "y": np.arange(len(cells)) + 0.5})
    frame["t"] = ["AB"[i % 2] for i in frame.index]
    before, options = frame.copy(), {"missing": codes}
    assert outcome(frame, 0, options) == outcome(frame.astype({"x": object}), 0, options)
    assert frame.equals(before)


@pytest.mark.parametrize("form", ["{!r}", "{:.16f}", "{:.17g}", "{:.15g}", "{:.6e}"])
def test_numbers_are_those_of_python_to_the_last_bit(form, tmp_path):
    random = np.random.default_rng(0)
    values = random.normal(size=50_000) * 10.0 ** random.integers(-3, 2, 50_000)
    halfway = [f"{2**52 + i}.5" for i in range(50)] + [str(2**53 + i) for i in range(50)]
    cells = [*map(form.format, values.tolist()), *halfway]
    rows = [f"{'AB'[i % 2]},{cell},{i}\n" for i, cell in enumerate(cells)]
    (path := tmp_path / "table.csv").write_text("t,x,y\n" + "".join(rows))
    (found, *_), was_quick = outcome(path, 0, {})
    assert was_quick
    assert np.frombuffer(found).reshape(2, -1)[1].tolist() == list(map(float, cells))


def test_a_short_row_and_a_long_one_do_not_make_up_for_each_other(tmp_path):
    (path := tmp_path / "table.csv").write_text("t,x,y\nA,1,2\nA,3\nB,4,5,6\nB,7,8\n")
    assert "Row 4 has 4 cells" in outcome(path, 0, {})[0]
