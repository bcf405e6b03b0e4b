"""Standard errors: the jackknife, and correlation times."""

from collections.abc import Callable

import numpy as np

_WINDOW_IN_CORRELATION_TIMES = 6


def jackknife(
    statistic: Callable[[np.ndarray], np.ndarray], units: np.ndarray
) -> tuple[float, float]:
    """A function of column sums and its error, from rows that are independent of each other.

    `statistic` takes the columns along its argument's first axis.
    """
    total, count = units.sum(axis=0), len(units)
    with np.errstate(all="ignore"):
        value = float(statistic(total))
        if count < 2:
            return value, np.nan
        leaving_one_out = statistic((total - units).T)
        return value, float(np.sqrt((count - 1) * np.var(leaving_one_out - leaving_one_out[0])))


def correlation_time(series: np.ndarray) -> float:
    """The integrated autocorrelation time, in samples: ½ for independent ones.

    The sum stops at the first lag that is several times its value so far, before noise swamps it.
    """
    deviations = series - series.mean()
    if len(series) < 2 or not np.isfinite(deviations).all() or np.ptp(series) == 0:
        return 0.5
    power = np.abs(np.fft.rfft(deviations, 2 * len(series))) ** 2
    covariance = np.fft.irfft(power)[: len(series)]
    partial = np.cumsum(covariance / covariance[0]) - 0.5
    # A short series never gets there honestly: its sum returns to zero by construction.
    is_beyond = np.arange(len(series)) >= _WINDOW_IN_CORRELATION_TIMES * partial
    window = int(is_beyond.argmax())
    is_resolved = window < len(series) / 4
    return max(float(partial[window] if is_resolved else partial[: window + 1].max()), 0.5)


def merged(rows: np.ndarray, blocks: int) -> np.ndarray:
    """The sums over `blocks` runs of consecutive rows, as equal in length as can be."""
    blocks = min(blocks, len(rows))
    return np.add.reduceat(rows, np.arange(blocks) * len(rows) // blocks)


def independent_blocks(series: np.ndarray) -> tuple[int, bool]:
    """Into how many blocks to cut a series, and whether they are as long as they should be.

    Blocks of 16 correlation times make the error too small by 3%.
    """
    fitting = int(len(series) / (16 * correlation_time(series)))
    return min(max(fitting, 4), 32), fitting >= 4
