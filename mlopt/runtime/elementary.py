"""The exponential and the logarithm for kernels. They have no calls and no branches, so loops around them vectorize.

Both are within one unit in the last place or so, and treat zero, infinities and NaN as the C library does.
"""

from math import factorial
from typing import Any

import numpy as np

from mlopt.runtime.compiled import inlined

# ln 2 in two parts. The first has 21 trailing zero bits, so its product with an exponent is exact.
LN2_HIGH, LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which then stands in the lowest bits
MANTISSA, BIAS = 52, 1023
EXP_SERIES = tuple(1 / factorial(power) for power in range(13, 1, -1))
ATANH_SERIES = tuple(2 / power for power in range(21, 1, -2))
ROUNDER_BITS, ROOT_HALF_BITS = np.array([ROUNDER, 0.5**0.5]).view(np.int64).tolist()


@inlined
def exp(x: float) -> Any:
    """2ⁿ eʳ with |r| ≤ ln 2 / 2. The power is taken in two halves, so that it overflows and underflows in time."""
    x = -750.0 if x < -750.0 else x
    x = 750.0 if x > 750.0 else x
    rounded = x * 1.4426950408889634 + ROUNDER
    whole, n = rounded - ROUNDER, np.float64(rounded).view(np.int64) - ROUNDER_BITS
    r = (x - whole * LN2_HIGH) - whole * LN2_LOW
    return (1.0 + (r + r * r * _polynomial(EXP_SERIES, r))) * _two_to(n >> 1) * _two_to(n - (n >> 1))


@inlined
def log(x: float) -> Any:
    """n ln 2 + 2 atanh(s), where x = 2ⁿ (1 + f) with 1 + f between 1/√2 and √2, and s = f / (2 + f)."""
    is_subnormal = x < 2.3e-308
    bits = np.float64(x * 2.0**54 if is_subnormal else x).view(np.int64)
    n = (bits - ROOT_HALF_BITS) >> MANTISSA
    f = np.int64(bits - (n << MANTISSA)).view(np.float64) - 1.0
    whole = np.int64(n + ROUNDER_BITS).view(np.float64) - ROUNDER - (54.0 if is_subnormal else 0.0)
    s = f / (2.0 + f)
    value = whole * LN2_HIGH + (f - (s * (f - s * s * _polynomial(ATANH_SERIES, s * s)) - whole * LN2_LOW))
    value = value if x < np.inf else x
    value = value if x != 0 else -np.inf
    return np.nan if x < 0 else value


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for k in range(len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inlined
def _two_to(n: Any) -> Any:
    return np.int64((n + BIAS) << MANTISSA).view(np.float64)
