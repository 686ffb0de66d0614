"""Random numbers inside kernels.

The stream is NumPy's SFC64, held in four words. A ``Generator`` would do the same job,
but handing one to compiled code costs more than a whole step of the agent.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rankrl._base import Floats
from rankrl._kernels.jit import helper

RandomState = NDArray[np.uint64]


def random_state(seed: np.random.SeedSequence) -> RandomState:
    return np.asarray(np.random.SFC64(seed).state["state"]["state"], dtype=np.uint64)


@helper
def uniform(state: RandomState) -> float:
    a, b, c, counter = state[0], state[1], state[2], state[3]
    word = a + b + counter
    state[0] = b ^ (b >> np.uint64(11))
    state[1] = c + (c << np.uint64(3))
    state[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    state[3] = counter + np.uint64(1)
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@helper
def accepts(state: RandomState, log_ratio: float) -> bool:
    """The Metropolis rule. As plain Python, ``math.exp`` would raise where this overflows."""
    return bool(uniform(state) < np.exp(log_ratio))


@helper
def normal(state: RandomState) -> float:
    """Leva's (1992) ratio of uniforms, which needs a logarithm once in a hundred tries."""
    while True:
        u = 1.0 - uniform(state)
        v = 1.7156 * (uniform(state) - 0.5)
        x = u - 0.449871
        y = abs(v) + 0.386595
        q = x * x + y * (0.196 * y - 0.25472 * x)
        if q < 0.27597 or (q <= 0.27846 and v * v <= -4.0 * u * u * math.log(u)):
            return v / u


@helper
def gamma_above(state: RandomState, shape: float, rate: float, least: float) -> float:
    """A Gamma(shape, rate) draw, given that it is at least ``least``. Needs shape >= 1."""
    if not 0.0 < rate < math.inf:  # Only a damaged state gets here. It must not loop for ever.
        return least
    if least * rate >= shape:  # The cut is past the mean: reject from an exponential tail.
        while True:
            excess = -math.log(1.0 - uniform(state)) / (rate * least - shape + 1.0)
            if uniform(state) < math.exp((shape - 1.0) * (math.log(1.0 + excess) - excess)):
                return least * (1.0 + excess)
    d = shape - 1.0 / 3.0
    while True:  # Marsaglia and Tsang (2000)
        z = normal(state)
        root = 1.0 + z / math.sqrt(9.0 * d)
        v = root * root * root
        if d * v >= least * rate and uniform(state) < math.exp(
            0.5 * z * z + d * (1.0 - v + math.log(v))
        ):
            return d * v / rate


@helper
def categorical(state: RandomState, weights: Floats) -> int:
    """A position, with probability in proportion to ``weights``."""
    total = 0.0
    for i in range(weights.shape[0]):
        total += weights[i]
    left = uniform(state) * total
    last: int = weights.shape[0] - 1
    for i in range(last):
        left -= weights[i]
        if left < 0.0:
            return i
    return last
