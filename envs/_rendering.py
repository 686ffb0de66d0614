"""The units of each treatment, as text or as a picture of bars."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HEIGHT, _WIDTH, _BAR = 160, 320, (0, 114, 178)


def _text(treatments: Sequence[Any], units: Sequence[int]) -> str:
    return "\n".join(f"{x!r}: {count}" for x, count in zip(treatments, units, strict=True))


def _picture(treatments: Sequence[Any], units: Sequence[int]) -> NDArray[np.uint8]:
    width = max(_WIDTH // len(units), 2)
    heights = np.repeat(_HEIGHT * np.array(units) / max(*units, 1), width)
    heights[width - 1 :: width] = 0  # A gap between bars
    filled = np.arange(_HEIGHT)[::-1, None] < heights
    return np.where(filled[..., None], _BAR, 255).astype(np.uint8)


RENDERERS: dict[str, Callable[[Sequence[Any], Sequence[int]], Any]] = {
    "ansi": _text,
    "rgb_array": _picture,
}
