"""Parsers for the values of options. Each takes text or a Python value, and raises ValueError."""

import math
import numbers
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path
from typing import Any

from pdes_mpi.errors import InputError, suggestion

Parser = Callable[[Any], Any]

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def _decimal(value: Any) -> Decimal:
    """Decimal, unlike float, keeps every digit of a 64-bit seed."""
    value = float(value) if isinstance(value, Fraction) else value
    text = str(value).strip().replace("−", "-").replace("∞", "inf")
    if "," in text and isinstance(value, str):
        raise ValueError(
            f"{text!r} has a comma. Write one number, with a decimal point and no separators"
            " (only a sweep takes lists)."
        )
    try:
        number = Decimal(text)
    except InvalidOperation:
        number = Decimal("nan")
    if number.is_nan():
        raise ValueError(f"{text[:40]!r} is not a number. Write one such as 10, 2.5 or 1e6.")
    return number


def count(least: int = 0, most: int = 10**14, *, infinite: bool = False) -> Parser:
    def parse(value: Any) -> int | float:
        number = _decimal(value)
        if infinite and number == math.inf:
            return math.inf
        if re.fullmatch(r"\s*[1-9]\d{0,2}\.000\s*", text := str(value)):
            whole = text.strip().removesuffix(".000")
            raise ValueError(f"{value} is ambiguous. Write {whole} or {whole}000.")
        if not least <= number <= most or number != number.to_integral_value():
            limit = f"{most:.0e}".replace("+", "") if str(most).rstrip("0") == "1" else most
            also = ", or inf" if infinite else ""
            raise ValueError(f"give a whole number from {least} to {limit}{also}, not {value}.")
        return int(number)

    return parse


def real(
    least: float = -math.inf,
    most: float = math.inf,
    *,
    strict: bool = False,
    infinite: bool = False,
) -> Parser:
    """A number in [least, most], or in (least, most] if `strict`."""
    wanted = "a number" if infinite else "a finite number"
    if math.isfinite(most):
        wanted = f"a number from {least:g} to {most:g}"
    elif math.isfinite(least):
        wanted += f" above {least:g}" if strict else f" of at least {least:g}"

    def parse(value: Any) -> float:
        number = float(_decimal(value)) + 0.0  # no negative zero
        in_range = least <= number <= most and not (strict and number == least)
        if not in_range or (math.isinf(number) and not infinite):
            raise ValueError(f"give {wanted}{', or inf' if infinite else ''}, not {value}.")
        return number

    return parse


def shape(most: int) -> Parser:
    """One to three lengths, as in 1024, "32x32" or (8, 8, 8)."""
    length = count(1, most)

    def parse(value: Any) -> tuple[int, ...]:
        parts = re.split("[xX×]", value) if isinstance(value, str) else listed(value)
        if not 1 <= len(parts) <= 3 or not all(str(part).strip() for part in parts):
            raise ValueError(f"give one to three lengths, as in 64 or 32x32, not {value!r}.")
        lengths = tuple(length(part) for part in parts)
        if math.prod(lengths) > most:
            raise ValueError(f"{value} is too large. The limit is {most} in all.")
        return lengths

    return parse


def pattern(number: Parser, example: str) -> Parser:
    """Numbers that repeat along the ranks or PEs, as in "1/1/3" or (1, 1, 3). They stay text."""

    def parse(value: Any) -> str:
        parts = value.split("/") if isinstance(value, str) else listed(value)
        if not parts or not all(str(part).strip() and "," not in str(part) for part in parts):
            raise ValueError(
                f"give numbers between slashes, as in {example}, not {value!r} (only a sweep takes"
                " lists)."
            )
        return "/".join(repr(number(part)).removesuffix(".0") for part in parts)

    return parse


def numbers_in(text: str) -> list[float]:
    """Those of a parsed `pattern`."""
    return [float(part) for part in text.split("/")]


def choice(*known: str) -> Parser:
    def parse(value: Any) -> str:
        word = str(value).strip().lower()
        if "," in word:
            raise ValueError(f"give one of {', '.join(known)}, not a list.")
        if word not in known:
            raise ValueError(f"{value!r} is unknown. {suggestion(word, known)}")
        return word

    return parse


def word_or_source(*known: str) -> Parser:
    """One of the `known` words in any case; else a path or a Python object, left to its reader."""

    def parse(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in known:
            return value.strip().lower()
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return parse


def flag(value: Any) -> bool:
    if (word := str(value).strip().lower()) not in _TRUTH:
        raise ValueError(f"give true or false, not {value!r}.")
    return _TRUTH[word]


def path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"give a path, not {value!r}.")
    return os.path.expanduser(value)  # noqa: PTH111 (Path.expanduser raises on an unknown user)


def place(value: Any, what: str) -> Path:
    """A path that is not read through the table of options. `what` names it in a refusal."""
    try:
        return Path(path("." if isinstance(value, str) and not value else value))
    except ValueError as problem:
        hint = " Give its .path." * hasattr(value, "path")
        raise InputError(f"{what}: {problem}{hint}") from None


def listed(value: Any) -> list[Any]:
    """The items of a comma list or a sequence; any other value is a list of one."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    if getattr(value, "ndim", None) == 0:  # an array of no axes claims to be iterable
        return [value.item()]
    return list(value) if isinstance(value, Iterable) else [value]


def times(value: Any) -> tuple[float, ...]:
    kept: list[float] = []
    for time in sorted(map(real(0), listed(value))):
        if not kept or not math.isclose(time, kept[-1], rel_tol=1e-12):
            kept.append(time)
    return tuple(kept)


def _identifier(name: Any) -> str:
    """As Python reads it, so that the keyboard's µ names the attribute μ."""
    return unicodedata.normalize("NFKC", str(name))


def assignments(value: Any, example: str = "NAME=VALUE, as in rate=3.3") -> dict[str, Any]:
    """A mapping, or one or several "NAME=VALUE". The model says what types the values have."""
    if isinstance(value, Mapping):
        return {_identifier(name): item for name, item in value.items()}
    result: dict[str, Any] = {}
    for item in [value] if isinstance(value, str) else listed(value):
        name, equals, text = (part.strip() for part in str(item).partition("="))
        if not (name and equals and text):
            raise ValueError(f"write {example}, not {item!r}.")
        if (name := _identifier(name)) in result:
            raise ValueError(f"{name} is given twice. Keep one.")
        result[name] = text
    return result


def shares(value: Any) -> dict[str, float]:
    """One or several "STATE=SHARE", or a mapping. The model says which states there are."""
    found = {}
    for state, share in assignments(value, example="STATE=SHARE, as in 1=0.25").items():
        try:
            found[state.replace("−", "-").removeprefix("+")] = real(0, 1)(share)
        except ValueError as problem:
            raise ValueError(f"the share of {state}: {problem}") from None
    if (total := math.fsum(found.values())) > 1 + 1e-12:
        raise ValueError(f"the shares add up to {total:g}. Give shares of 1 in all, at most.")
    return found


@dataclass(frozen=True)
class Stored:
    """A parameter as a run recorded it, whose type must not change on the way back."""

    value: Any


def plain(value: Any) -> Any:
    """A model's parameter as a value that a run can record, and so get back unchanged."""
    if getattr(value, "ndim", None) == 0:  # NumPy's
        value = value.item()
    is_other_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, int)
    return float(value) if is_other_number else value


def like(default: Any) -> Parser:
    """The parser for a model's parameter, which takes the type of its default."""

    def parse(value: Any) -> Any:
        if isinstance(value, Stored):
            # JSON has no number that is not finite. Format 1 stored NaN as null.
            is_word = value.value in ("inf", "-inf", "nan", None) and not isinstance(default, str)
            return float(value.value or "nan") if is_word else value.value
        if isinstance(default, float) and math.isnan(default) and str(value).lower() == "nan":
            return math.nan
        return _of_the_type(default)(value)

    return parse


def _of_the_type(default: Any) -> Parser:
    if isinstance(default, bool):
        return flag
    if isinstance(default, str):
        return str
    if not isinstance(default, numbers.Integral):
        return real(infinite=True)

    def whole_if_possible(value: Any) -> int | float:
        # People write `temperature = 2` for a default, and then pass 2.5.
        number = real(infinite=True)(value)
        return int(_decimal(value)) if number.is_integer() and abs(number) < 2**63 else number

    return whole_if_possible
