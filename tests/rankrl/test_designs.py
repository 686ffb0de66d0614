"""Blocks, repeated measurements and groups."""

import numpy as np
import pandas as pd
import pytest

import rankrl
from helpers import QUICK, table
from rankrl import RankrlError

GOALS = {"x0": "max"}


def test_blocks_undo_a_simpson_reversal():
    frame = table([10, 11, 0, 1], [40, 10, 10, 40])
    frame = frame.assign(site=frame["t"] < "T2", t=frame["t"].isin(["T1", "T3"]))
    assert rankrl.rank(frame, "t", GOALS).p_best[True] < 0.05
    assert rankrl.rank(frame, "t", GOALS, block="site").p_best[True] > 0.99


def test_incomplete_blocks_rank_treatments_that_never_met():
    frame = table([0, 1.5, 21.5, 23], 15).assign(
        t=np.repeat(list("abbc"), 15), b=np.repeat([1, 2], 30)
    )
    result = rankrl.rank(frame, "t", GOALS, block="b")
    assert result.counts.trials[0, 0, 2] == 0
    assert result.against("a").loc["c", "overall"] > 0.99


def test_unconnected_blocks_are_refused():
    frame = table(np.zeros(4)).assign(b=np.repeat([1, 2], 20))
    with pytest.raises(RankrlError, match=r"unconnected.*\[T0 and T1\] and \[T2 and T3\]"):
        rankrl.rank(frame, "t", GOALS, block="b")


def test_repeats_of_a_unit_count_once():
    frame = table([0, 0.5, 1], 6).round(1).assign(plant=range(18))
    once = rankrl.rank(frame, "t", GOALS, **QUICK)
    repeated = frame.loc[frame.index.repeat(np.arange(18) % 7 + 1)]
    result = rankrl.rank(repeated, "t", GOALS, unit="plant", **QUICK)
    assert result.summary()["n"].tolist() == [6, 6, 6]
    assert np.array_equal(result.draws.index, once.draws.index)


def test_unit_labels_that_start_again():
    frame = table([0, 1], 6).assign(plant=[1, 1, 2, 2, 3, 3] * 2, day=[1, 2] * 6)
    result = rankrl.rank(frame, "t", GOALS, unit="plant", **QUICK)
    assert result.summary()["n"].tolist() == [3, 3]
    assert "several treatments" in result.warnings[0]
    with pytest.raises(RankrlError, match="several blocks"):
        rankrl.rank(frame.assign(plant=np.arange(12) // 2), "t", GOALS, unit="plant", block="day")


def test_a_patient_is_a_site_and_an_id(external):
    path = external / "experiments/dystonia_trial.csv"
    result = rankrl.rank(
        path, "treat", {"twstrs": "min"}, unit=["site", "id"], block="site", **QUICK
    )
    assert result.summary()["n"].sum() == 109


def test_by_ranks_each_group_on_its_own():
    days = {10: table([0, 3, 1]), 2: table([3, 0, 1], seed=1), 30: table([0, 1]), 40: table([0])}
    frame = pd.concat(days, names=["day", None]).reset_index(level="day")
    grouped = rankrl.rank(frame, "t", GOALS, by="day")
    assert [(day, result.best) for day, result in grouped.items()] == [
        (2, "T0"),
        (10, "T1"),
        (30, "T1"),
    ]
    assert grouped[10].p_best.equals(rankrl.rank(days[10], "t", GOALS).p_best)
    assert "30 is ranked without T2" in grouped.warnings[0]
    assert "40 was left out" in grouped.warnings[1]
    assert len(grouped.summary()) == 8


def test_uneven_missingness_gets_a_warning():
    frame = table([0, 0], 20)
    even = frame.assign(x0=frame["x0"].mask(frame.index % 4 == 0))
    uneven = frame.assign(x0=frame["x0"].mask(frame.index < 9))
    assert not rankrl.rank(even, "t", GOALS).warnings
    assert "45% of the units of T0" in rankrl.rank(uneven, "t", GOALS).warnings[0]
