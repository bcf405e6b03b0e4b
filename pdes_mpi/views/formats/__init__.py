"""One file for each format of `export` and `movie`. Each holds one frame in memory at a time.

An export of lattices has `write(trials, folder)`, which returns the names of the files to open.
The timeline's has `write(result, path)`. A movie has `write(images, path, rate)`.
"""

import numpy as np


def as_numbers(frame: np.ndarray) -> np.ndarray:
    """The frame with False and True as 0 and 1, since none of the formats has a Boolean type."""
    return frame.astype(np.int8) if frame.dtype == bool else frame
