"""Reading a sweep's folder. This needs neither MPI nor the compiler."""

import contextlib
import csv
import io
import json
import math
import numbers
import os
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from pdes_mpi.config.encodings import encoding_of
from pdes_mpi.config.options import OPTIONS
from pdes_mpi.config.values import path as as_path
from pdes_mpi.errors import InputError, suggestion
from pdes_mpi.record import summary
from pdes_mpi.record.reading import notebook, wording
from pdes_mpi.record.reading.result import Result
from pdes_mpi.record.storage import cells
from pdes_mpi.record.storage.layout import SWEEP_MANIFEST, SWEEP_TABLE

if TYPE_CHECKING:
    import pandas as pd

_KEYS = {"format_version", "seed", "axes", "points"}
_FIRST_FORMAT_THAT_MARKS_TEXT = 3


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / SWEEP_MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        is_run = (folder / summary.NAME).exists()
        remedy = "It holds one run: open that with `load`." if is_run else "Check the path."
        raise InputError(f"{folder} holds no sweep: it has no {SWEEP_MANIFEST}. {remedy}") from None
    except OSError as problem:
        raise InputError(f"cannot read {path}: {problem.strerror}. Check its access.") from None
    except ValueError:
        manifest = None
    if isinstance(manifest, dict):
        summary.check_version(manifest, path)
    if not isinstance(manifest, dict) or not manifest.keys() >= _KEYS:
        raise InputError(f"{path} is damaged, or is not from pdes-mpi. Move it away.")
    return manifest


class Sweep:
    """The finished points of a sweep. `sweep` and `load_sweep` return one.

    `sweep[i]` is the `Result` of row i of `table`, and `point` finds one by its options.

    Attributes:
        table: a DataFrame with a row for each finished point: its options, in the units of `run`,
            and its means over the second half of the run, each with an `_error` column.
        axes: the names of the columns that were varied.
        results: each point's `Result`, in the order of the table.
        planned: the number of points, finished or not.
        path: the sweep's folder, or None if nothing was kept on disk.

    Example:
        >>> found = pdes_mpi.sweep(lattice="8x8", temperature=[3, 4], time=2000, seed=1)
        >>> found.axes, len(found)
        (['temperature'], 2)
        >>> found.point(temperature=4).spins.shape
        (1, 8, 8)
    """

    def __init__(self, path: Path, *, detached: bool = False) -> None:
        manifest = read_manifest(path)
        self.path: Path | None = None if detached else path
        self.planned: int = len(manifest["points"])  # finished or not
        self._folder, self._manifest = path.absolute(), manifest
        try:
            self._csv = (path / SWEEP_TABLE).read_bytes()
        except FileNotFoundError:  # the first job has not ended
            self._csv = ",".join([*manifest["axes"], "folder"]).encode()
        except OSError as problem:
            raise InputError(
                f"cannot read {path / SWEEP_TABLE}: {problem.strerror}. Check its access."
            ) from None
        self._held = [Result(path / name, detached=True) for name in self._runs] if detached else []

    @cached_property
    def axes(self) -> list[str]:
        """The columns of the table that were varied."""
        return _as_labelled(self._manifest["axes"], self._manifest["axes"], self._parsed())

    @cached_property
    def table(self) -> "pd.DataFrame":
        """sweep.csv: a row for each finished point."""
        return self._parsed()

    @property
    def results(self) -> list[Result]:
        """Each point's `Result`, in the order of the table."""
        return list(self)

    def point(self, **values: Any) -> Result:
        """The one point that has these values, as in `point(lattice="16x16", temperature=2)`."""
        table = whole = self._parsed()
        for name, value in values.items():
            if name not in table:
                raise InputError(f"the table has no column {name!r}. {suggestion(name, table)}")
            is_wanted = _matches(list(whole[name]), _as_listed(name, value))
            table = table.loc[[is_wanted[row] for row in table.index]]
        if len(table) != 1:
            axes = ", ".join(self.axes) or "nothing"
            raise InputError(
                f"{len(table)} points have {values}. Give one of the table's values for each"
                f" axis; the sweep varies {axes}."
            )
        return self[table.index[0]]

    def __len__(self) -> int:
        return len(self._runs)

    @overload
    def __getitem__(self, row: int) -> Result: ...

    @overload
    def __getitem__(self, row: slice) -> list[Result]: ...

    def __getitem__(self, row: int | slice) -> Result | list[Result]:
        if isinstance(row, slice):
            return [self[each] for each in range(len(self))[row]]
        if not isinstance(row, numbers.Integral):
            raise InputError(f"{row!r} is not a row's number. For columns, use `table` or `point`.")
        return self._held[row] if self._held else Result(self._folder / self._runs[row])

    def __iter__(self) -> Iterator[Result]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        over = f" over {', '.join(self.axes)}" if self.axes else ""
        where = f" in {self.path}" if self.path else ""
        return f"<Sweep: {len(self)} of {self.planned} points{over}{where}>"

    def _repr_html_(self) -> str:
        coverages = [name for name in coverage_columns(self) if name in self.table]
        title, rates = repr(self)[1:-1], rate_columns(self)
        return notebook.of_sweep(title, self.table, self.axes, rates, coverages)

    @cached_property
    def _runs(self) -> list[str]:
        """Apart from `table`, which users may sort or change."""
        table = self._parsed()
        if "folder" not in table or table["folder"].isna().any():
            raise self._damage()
        return list(table["folder"])

    def _parsed(self) -> "pd.DataFrame":
        axes = self._manifest["axes"]
        try:
            table = _read_csv(self._csv, self._manifest)
            varied = _as_labelled(axes, axes, table)
            measured = [n for n in table if f"{n}_error" in table and n not in varied]
            table[measured].astype(float)  # which fails where a spreadsheet has mangled them
        except (ValueError, csv.Error):
            raise self._damage() from None
        if not any(name in table for name in (*axes, "pes", "folder")):
            raise self._damage()
        return table

    def _damage(self) -> InputError:
        return InputError(
            f"{self._folder / SWEEP_TABLE} is damaged. Repeat the sweep, which makes it again."
        )


def rate_columns(sweep: Sweep) -> dict[str, str]:
    """For each column of the table that is a counter's mean, the column of its rate."""
    table = sweep._parsed()
    measured = [name for name in table if f"{name}_error" in table and name not in sweep.axes]
    if not (rates := [n for n in measured if n.endswith("_rate") and n != "progress_rate"]):
        return {}
    try:  # a column of the model's own may also end in _rate
        own = set(sweep[0].observables.columns)
    except (InputError, IndexError):  # the table has come without its points
        own = {name.removeprefix("model_") for name in measured if name not in rates}
    found = {}
    for rate in rates:
        name = rate.removesuffix("_rate")
        name = name if name in own else name.removeprefix("estimated_")
        if name in own and rate not in own:
            is_renamed = f"model_{name}" in measured and f"model_{name}" not in own
            found[f"model_{name}" if is_renamed else name] = rate
    return found


def coverage_columns(sweep: Sweep) -> list[str]:
    """What the table calls each species' mean share of the sites, if it has that."""
    try:
        species = wording.species(sweep[0].summary)
    except (InputError, IndexError):  # the table has come without its points
        return []
    table = sweep._parsed()
    return [f"model_{name}" if f"model_{name}_error" in table else name for name in species]


def _as_labelled(names: list[str], axes: list[str], table: "pd.DataFrame") -> list[str]:
    """The columns of these axes. A parameter gives way to a result that the first row brings."""
    moved = {name for name in table if name not in axes and f"{name}_error" not in table}
    return [f"param_{name}" if f"param_{name}" in moved else name for name in names]


def _read_csv(data: bytes, manifest: dict[str, Any]) -> "pd.DataFrame":
    """As we wrote it, or as a spreadsheet has saved it again."""
    import pandas as pd

    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252")
    separator = max(",;\t", key=text.partition("\n")[0].count)
    commas, points = (len(re.findall(rf"\d{mark}\d", text)) for mark in (",", r"\."))
    decimal = "," if separator != "," and commas > points else "."
    if manifest["format_version"] >= _FIRST_FORMAT_THAT_MARKS_TEXT:
        rows, plain = csv.reader(io.StringIO(text, newline=""), delimiter=separator), io.StringIO()
        csv.writer(plain, delimiter=separator).writerows(map(cells.unmarked, row) for row in rows)
        text = plain.getvalue()

    def read(**settings: Any) -> "pd.DataFrame":
        return pd.read_csv(io.StringIO(text, newline=""), sep=separator, **settings)

    # Before version 3.1, pandas may round the last bit unless it is asked not to.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    table = read(decimal=decimal, **{"float_precision": "round_trip"} if is_old else {})
    text_columns = _as_labelled(manifest.get("text_columns", []), manifest["axes"], table)
    if texts := [name for name in text_columns if name in table]:
        table[texts] = read(dtype=str, na_filter=False)[texts]  # "NA" and "007" stay as typed
    return table


def _as_listed(name: str, value: Any) -> Any:
    """An option as the table spells it, from any form that `run` takes."""
    if name in ("lattice", "pes", "boundary", "stop_when", "speeds", "slowdown"):
        with contextlib.suppress(ValueError):
            value = OPTIONS[name].parse(value)
    return "x".join(map(str, value)) if isinstance(value, tuple) else value


def _matches(entries: list[Any], wanted: Any) -> list[bool]:
    """Which entries of a column are the wanted value, or else differ from it only by rounding."""
    if any(are_spelled_so := [str(entry) == str(wanted) for entry in entries]):
        return are_spelled_so
    try:
        number = float(wanted)
        scale = max((abs(entry) for entry in entries if math.isfinite(entry)), default=0)
    except (TypeError, ValueError):
        return are_spelled_so
    if number in entries:
        return [entry == number for entry in entries]
    # Steps that should add up to 0 miss it by a rounding error of the other entries.
    return [
        math.isclose(entry, number, rel_tol=1e-12, abs_tol=0 if entry and number else 1e-13 * scale)
        for entry in entries
    ]


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Open a sweep's folder, also one that is not finished.

    Args:
        path: the folder that the sweep was given as `out`. Opening it needs no MPI.

    Raises:
        InputError: if the folder holds no sweep, or a damaged one.

    Example:
        >>> _ = pdes_mpi.sweep(lattice="8x8", temperature=[3, 4], time=2000, seed=1, out="scan")
        >>> pdes_mpi.load_sweep("scan")
        <Sweep: 2 of 2 points over temperature in scan>
    """
    try:
        folder = Path(as_path(path))
    except ValueError as problem:
        raise InputError(f"load_sweep: {problem}") from None
    return Sweep(folder)
