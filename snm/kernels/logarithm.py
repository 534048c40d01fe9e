"""These logarithms and this exponential are cheap, vectorise, and agree on every processor."""

import math
from typing import Any

import numpy as np

from snm.kernels.compiled import inline

_ONE = 127 << 23
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_LN2_HIGH = 355 / 512
_LN2_LOW = math.log(2) - _LN2_HIGH


@inline
def log2(value: Any) -> Any:
    """Returns log2 to within 0.008, and exactly at powers of two. It is −127 at 0."""
    bits = np.float32(value).view(np.int32)
    fraction = np.float32(np.int32(bits & 0x7FFFFF)) * np.float32(2**-23)
    straight = np.float32(np.int32(bits - _ONE)) * np.float32(2**-23)
    return straight + np.float32(0.3466) * fraction * (np.float32(1) - fraction)


@inline
def ln(value: Any) -> Any:
    """Returns ln of a non-negative number, to double precision. It is about −709 at 0."""
    bits = np.float64(value).view(np.int64)
    octaves = np.int32(np.uint64(bits - _ROOT_HALF + (1023 << 52)) >> np.uint64(52)) - 1023
    rest = np.int64(bits - (np.int64(octaves) << 52)).view(np.float64)
    ratio = (rest - 1) / (rest + 1)
    square, series = ratio * ratio, 1 / 19
    for term in (1 / 17, 1 / 15, 1 / 13, 1 / 11, 1 / 9, 1 / 7, 1 / 5, 1 / 3, 1.0):
        series = series * square + term
    return 2 * ratio * series + np.int32(octaves) * math.log(2)


@inline
def exp(value: Any) -> Any:
    """Returns the exponential to single precision, for |value| up to 80."""
    octaves = np.float32(np.rint(np.float32(value) * np.float32(1 / math.log(2))))
    rest = np.float32(value) - octaves * np.float32(_LN2_HIGH) - octaves * np.float32(_LN2_LOW)
    series = np.float32(1 / 720)
    for term in (1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        series = series * rest + np.float32(term)
    return series * np.int32((np.int32(octaves) << 23) + _ONE).view(np.float32)
