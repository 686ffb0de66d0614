"""Cells of a plain CSV file, in one pass over its bytes. Anything unusual ends the pass.

pandas' quick parser rounds long numbers wrongly, and its exact one takes several times as long.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rankrl._base import Floats, Ints
from rankrl._kernels.jit import helper, kernel

Bytes = NDArray[np.uint8]

SKIPPED, NUMBERS, TEXTS = 0, 1, 2
_COMMA, _QUOTE, _NEWLINE, _RETURN, _MINUS, _PLUS, _POINT, _ZERO, _N, _A, _E = b',"\n\r-+.0NAe'
_TENS = 10.0 ** np.arange(23)  # All that are exact
_LONGEST_CELL = 10_000


class Scan(NamedTuple):
    """``kinds`` and ``places`` say for each column where it goes."""

    kinds: Ints
    places: Ints
    numbers: Floats  # (count, N)
    codes: Ints  # (count, N): a text's number among ``spans``
    spans: Ints  # (room, 2): where each distinct text starts and ends
    slots: Ints  # A hash table of those numbers, with -1 for none. Its size is a power of 2.


@helper
def _halves(value: float) -> tuple[float, float]:
    spread = 134217729.0 * value
    high = spread - (spread - value)
    return high, value - high


@helper
def _scaled(digits: int, power: int) -> float:
    """The float nearest to digits × 10^power, or infinity where that is not certain."""
    if abs(power) > 22 or (power > 0 and digits > 2**53):
        return math.inf
    high, ten = float(digits), _TENS[abs(power)]
    if digits <= 2**53:  # Both are exact, so there is one rounding.
        return float(high * ten if power > 0 else high / ten)
    near = high / ten
    (a, b), (c, d), product = _halves(near), _halves(ten), near * ten
    lost = ((a * c - product) + a * d + b * c) + b * d  # Dekker's exact product
    rest = (((high - product) - lost) + (digits - np.int64(high))) / ten
    found: float = near + rest * (1 - 1e-9)
    return found if found == near + rest * (1 + 1e-9) else math.inf


@helper
def _number(text: Bytes, start: int, end: int) -> float:
    """NaN for an empty cell or NA. Infinity if it is not a plain decimal of up to 18 digits."""
    if start == end or (end == start + 2 and text[start] == _N and text[start + 1] == _A):
        return math.nan
    first = at = start + (text[start] == _MINUS)
    digits, point = 0, -1
    while at < end and digits < 10**17:
        digit = np.int64(text[np.uint64(at)]) - _ZERO
        if 0 <= digit <= 9:
            digits = 10 * digits + int(digit)
        elif digit == _POINT - _ZERO and point < 0:
            point = at
        else:
            break
        at += 1
    if at - first == (point >= 0):
        return math.inf
    power, exponent = 0 if point < 0 else point + 1 - at, 0
    if at < end:
        if text[at] | 32 != _E or not 3 <= end - at <= 5 or text[at + 1] not in (_MINUS, _PLUS):
            return math.inf
        for i in range(at + 2, end):
            if not _ZERO <= text[i] <= _ZERO + 9:
                return math.inf
            exponent = 10 * exponent + int(np.int64(text[i])) - _ZERO
        power += -exponent if text[at + 1] == _MINUS else exponent
    value = _scaled(digits, power)
    return -value if first > start and value < math.inf else value


@helper
def _code(text: Bytes, start: int, end: int, scan: Scan, count: int) -> int:
    """The text's number. A new one gets ``count``."""
    key, mask = 0, scan.slots.shape[0] - 1
    for i in range(start, end):
        key = (key + int(np.int64(text[i]))) * 0x2545F4914F6CDD1D
    slot = (key >> 32) & mask
    while scan.slots[slot] >= 0:
        other, i = scan.spans[scan.slots[slot], 0], 0
        if scan.spans[scan.slots[slot], 1] - other == end - start:
            while i < end - start and text[other + i] == text[start + i]:
                i += 1
            if i == end - start:
                return int(scan.slots[slot])
        slot = (slot + 1) & mask
    scan.slots[slot], scan.spans[count, 0], scan.spans[count, 1] = count, start, end
    return count


@kernel
def scan_csv(text: Bytes, scan: Scan, odd: Ints) -> tuple[int, int]:
    """The numbers of texts and of odd cells, or -1 and 0 if the file is not plain or room ran out.

    ``odd`` (room, 4) gets the place, row, start and end of each cell that ``_number`` left.
    """
    size, width, at, texts, odds = text.shape[0], scan.kinds.shape[0], 0, 0, 0
    for row in range(scan.numbers.shape[1]):
        for column in range(width):
            quoted = at < size and text[at] == _QUOTE
            start = at = at + quoted
            while at < size:
                byte = text[np.uint64(at)]
                if byte <= _COMMA and (
                    byte in (_QUOTE, _NEWLINE, _RETURN) or (byte == _COMMA and not quoted)
                ):
                    break
                at += 1
            end = at
            if end - start > _LONGEST_CELL or quoted != (at < size and text[at] == _QUOTE):
                return -1, 0
            at += quoted
            at += at + 1 < size and text[at] == _RETURN and text[at + 1] == _NEWLINE
            if (text[at] if at < size else _NEWLINE) != (
                _COMMA if column < width - 1 else _NEWLINE
            ):
                return -1, 0
            at += 1
            place = scan.places[column]
            if scan.kinds[column] == NUMBERS:
                scan.numbers[place, row] = value = _number(text, start, end)
                if value == math.inf:
                    if odds == odd.shape[0]:
                        return -1, 0
                    odd[odds, 0], odd[odds, 1], odd[odds, 2], odd[odds, 3] = place, row, start, end
                    odds += 1
            elif scan.kinds[column] == TEXTS:
                if texts == scan.spans.shape[0] or (start < end and text[start] == 32):
                    return -1, 0
                scan.codes[place, row] = code = _code(text, start, end, scan, texts)
                texts += code == texts
    return (texts, odds) if at >= size else (-1, 0)
