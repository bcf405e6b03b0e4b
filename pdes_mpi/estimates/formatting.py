"""Numbers as people read them."""

import math


def with_error(value: float | None, error: float | None) -> str:
    """A value to the precision of its error, which gets two digits."""
    if value is None or not math.isfinite(value):
        return "unknown"
    if error is None or not math.isfinite(error):
        return f"{value:.6g} ± unknown"
    if error <= 1e-12 * abs(value):
        return f"{value:.6g} ± 0"
    size = max(abs(value), error)
    if size < 1e-4 or error >= 1e5:  # nobody should have to count zeros
        power = math.floor(math.log10(size))
        return f"({with_error(value / 10.0**power, error / 10.0**power)})e{power:+03d}"
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def columns(rows: list[list[str]]) -> list[str]:
    """Rows of text as aligned lines."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def in_bytes(count: float) -> str:
    power = min(int(math.log(max(count, 1), 1000)), 5)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def in_seconds(seconds: float) -> str:
    """To two digits, in the largest unit of which there are two."""
    units = {"days": 86400, "hours": 3600, "minutes": 60}
    name, size = next((unit for unit in units.items() if seconds >= 2 * unit[1]), ("s", 1))
    return f"{float(f'{seconds / size:.2g}'):g} {name}"
