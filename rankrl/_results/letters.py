"""A compact letter display (Piepho, 2004): a cover of the pairs not told apart, by cliques."""

import string

import numpy as np

from rankrl._base import Bools, Floats


def letter(number: int) -> str:
    """a to z, A to Z, and then a2 and so on."""
    turn, place = divmod(number, len(string.ascii_letters))
    return string.ascii_letters[place] + (str(turn + 1) if turn else "")


def groups_of(apart: Bools, order: list[int]) -> list[list[int]]:
    """For each treatment, its groups. Two share one exactly if they are not ``apart``.

    Each group is as large as it can be, and the first has the first of ``order``.
    """
    size = len(order)
    alike = ~apart[np.ix_(order, order)]
    uncovered, groups = alike.copy(), []
    for first in range(size):
        while uncovered[first].any():
            members, free = [first], alike[first] & (np.arange(size) != first)
            while free.any():
                members.append(int(np.argmax(free * (1 + uncovered[first]))))
                free &= alike[members[-1]]
                free[members[-1]] = False
            uncovered[np.ix_(members, members)] = False
            groups.append(sorted(members))
    found: list[list[int]] = [[] for _ in order]
    for number, members in enumerate(sorted(groups)):
        for place in members:
            found[order[place]].append(number)
    return found


def separated(index: Floats, level: float) -> Bools:
    """(K, K): whether one of the two is the better in at least that share of the draws."""
    columns = np.ascontiguousarray(index.T)
    ahead = np.array([np.count_nonzero(row > columns, axis=1) for row in columns])
    return np.asarray(np.maximum(ahead, ahead.T) >= level * len(index))
