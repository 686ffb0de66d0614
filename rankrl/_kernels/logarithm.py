"""A logarithm in plain arithmetic, which LLVM can vectorise. It cannot vectorise libm's."""

import numpy as np

from rankrl._kernels.jit import vectorised

_EXPONENT_MASK, _HALF_A_POWER = -(1 << 52), 1 << 51
_LOG_2 = float(np.log(2.0))


@vectorised
def log_ratio(top: float, bottom: float) -> float:
    """log(top / bottom) for positive numbers, to a relative error of about 1e-15."""
    # Take out a power of two that brings the ratio to about [⅔, 1½], found without a division.
    top_bits, bottom_bits = np.float64(top).view(np.int64), np.float64(bottom).view(np.int64)
    power_bits = (top_bits - bottom_bits + _HALF_A_POWER) & _EXPONENT_MASK
    scaled = np.int64(bottom_bits + power_bits).view(np.float64)
    z = (top - scaled) / (top + scaled)
    w = z * z
    w2 = w * w
    w4 = w2 * w2
    # The series of atanh(z) / z, grouped so that its terms do not wait for each other.
    low = (1.0 + w * (1 / 3)) + w2 * (1 / 5 + w * (1 / 7))
    high = (1 / 9 + w * (1 / 11)) + w2 * (1 / 13 + w * (1 / 15))
    series = low + w4 * (high + w4 * (1 / 17 + w * (1 / 19)))
    return float(2.0 * z * series + np.int32(power_bits >> 52) * _LOG_2)
