"""Numbers as spreadsheets write them: with either decimal mark, grouped digits, and units."""

import re
import unicodedata
from collections.abc import Iterable

# For each SI unit, the size of the others that may stand in its place.
UNITS = {
    "m": {"m": 1, "meters": 1, "metres": 1, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "in": 0.0254},
    "s": {
        "s": 1,
        "sec": 1,
        "seconds": 1,
        "ms": 1e-3,
        "msec": 1e-3,
        "milliseconds": 1e-3,
        "us": 1e-6,
        "μs": 1e-6,
        "usec": 1e-6,
        "ns": 1e-9,
        "min": 60,
    },
    "m/s": {"m/s": 1, "cm/s": 1e-2, "mm/s": 1e-3, "km/h": 1 / 3.6},
}
_QUANTITY = re.compile(r"([+-]?[.,]?\d[\d.,]*(?:e[+-]?\d+)?) *([^\d\s.,+-]\S*)?")
_GROUP_GAP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")  # as in 1 250,5
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is about one, or about a thousand
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")


def split_quantity(cell: str) -> tuple[str, str] | None:
    """The digits and the unit after them, or None if the cell holds no number."""
    plain = unicodedata.normalize("NFKC", cell).lower()
    match = _QUANTITY.fullmatch(_GROUP_GAP.sub("", plain))
    return match and (match[1], match[2] or "")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells show beyond doubt to be decimal ones."""
    numbers = (quantity[0] for quantity in map(split_quantity, cells) if quantity)
    marks = (re.findall("[.,]", digits) for digits in numbers if not _EITHER.fullmatch(digits))
    return {found[-1] for found in marks if found}


def to_number(cell: str, decimal_mark: str, unit: str | None, written_unit: str = "") -> float:
    """Return the cell's value in ``unit``, converted from its own unit or else from ``written_unit``.

    Raises:
        ValueError: with the problem and the remedy.
    """
    digits, own_unit = split_quantity(cell) or ("", "")
    if (either := _EITHER.fullmatch(digits)) and either[1] != decimal_mark:
        whole, fraction = digits.replace(either[1], ""), digits.replace(",", ".")
        raise ValueError(f'"{cell}" may mean {whole} or {fraction}. Write {whole} or {fraction}0.')
    if grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    try:
        value = float((cell if own_unit and not unit else digits).replace(",", "."))
    except ValueError:
        raise ValueError(f'"{cell[:40]}" is not a number. Write one such as 0.5 or 1e-3.') from None
    return value * unit_size(own_unit or written_unit, unit)


def unit_size(written: str, unit: str | None) -> float:
    """How many of ``unit`` make one of ``written``; 1 if either is not given."""
    if not (written and unit):
        return 1.0
    if written not in UNITS[unit]:
        raise ValueError(f'unknown unit "{written[:40]}". Use one of {", ".join(UNITS[unit])}.')
    return UNITS[unit][written]
