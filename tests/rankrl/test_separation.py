"""Complete separation gets one warning, and only when the leader could depend on it."""

import numpy as np
from scipy import special

import rankrl
from helpers import QUICK, assert_mean, maximise, table


def warnings(effects):
    frame = table(effects, 12)
    found = rankrl.rank(frame, "t", maximise(frame), **QUICK).warnings
    return [text for text in found if "completely" in text]


def test_a_leader_that_wins_anyway_gets_none():
    assert not warnings([[50], [0]])
    assert not warnings([[50, 50, 2], [0, 0, 0]])
    assert not warnings([[2, 2], [0, 0], [-50, -50]])


def test_a_leader_that_rests_on_the_gap_gets_one():
    (text,) = warnings([[50, 0], [0, 1.5]])
    assert text.startswith("'x0' separates the treatments completely: T0 won every comparison")


def test_several_features_share_it():
    (text,) = warnings([[50, 0, 1], [0, 50, 0]])
    assert text.startswith("'x0' and 'x1' separate the treatments completely")


def test_the_chance_of_beating_a_rival_covers_where_treatments_separate():
    effects, covered = np.array([0, 0.5, 1, 20, 20.5]), []
    truth = (special.ndtr(np.subtract.outer(effects, effects) / np.sqrt(2)).sum(axis=1) - 0.5) / 4
    for seed in range(100):
        found = rankrl.rank(table(effects, 8, seed), "t", {"x0": "max"}, **QUICK).p_win()
        covered.append(((found["low"] < truth) & (truth < found["high"])).mean())
    assert_mean(covered, 0.9, slack=0.03)
