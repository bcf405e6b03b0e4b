"""Dealing PEs to ranks, and trials to rings."""

import math


def dealt(count: int, parts: int, part: int) -> range:
    """One of `parts` contiguous parts of range(count), which differ in length by one at most."""
    return range(count * part // parts, count * (part + 1) // parts)


def divisors(number: int) -> list[int]:
    small = [k for k in range(1, min(math.isqrt(number), 10**6) + 1) if number % k == 0]
    return sorted({*small, *(number // k for k in small)})
