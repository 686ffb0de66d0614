"""A logarithm in plain arithmetic, which LLVM can vectorise. It cannot vectorise libm's."""

import numpy as np

from rankrl._kernels.jit import vectorised

_ROOT_HALF_BITS = int(np.float64(np.sqrt(0.5)).view(np.int64))
_EXPONENT_MASK = -(1 << 52)
_LOG_2 = float(np.log(2.0))


@vectorised
def log_ratio(top: float, bottom: float, inverse_bottom: float) -> float:
    """log(top / bottom) for positive numbers, to a relative error of about 1e-15."""
    # Take out the power of two that brings the ratio into [√½, √2).
    ratio_bits = np.float64(top * inverse_bottom).view(np.int64)
    power_bits = (ratio_bits - _ROOT_HALF_BITS) & _EXPONENT_MASK
    scaled = np.int64(np.float64(bottom).view(np.int64) + power_bits).view(np.float64)
    z = (top - scaled) / (top + scaled)
    w = z * z
    w2 = w * w
    w4 = w2 * w2
    # The series of atanh(z) / z, grouped so that its terms do not wait for each other.
    low = (1.0 + w * (1 / 3)) + w2 * (1 / 5 + w * (1 / 7))
    high = (1 / 9 + w * (1 / 11)) + w2 * (1 / 13 + w * (1 / 15))
    series = low + w4 * (high + w4 * (1 / 17))
    return float(2.0 * z * series + np.int32(power_bits >> 52) * _LOG_2)
