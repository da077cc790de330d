"""A CSV file, as a program wrote it or as a spreadsheet saved it again."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.errors import InputError
from dcs_ros.reading.numbers import decimal_marks, split_quantity, to_number, unit_size
from dcs_ros.reading.text import ILLEGIBLE, MAX_BYTES, is_illegible, read_text

MAX_ROWS_ABOVE_HEADER = 50
_SEPARATORS = ";\t, "  # Commas and spaces come last, as they also occur within the others' cells.
_HEADING = re.compile(r"(.*?)(?:[\[(](.*)[\])]|[_/ ](m|cm|mm|ft|s|sec|ms|msec|us|ns))?", re.DOTALL)
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)

Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True, eq=False)
class Table:
    """The rows below a header. Column names are in lower case, with underscores and no unit."""

    origin: str
    columns: tuple[str, ...]
    units: tuple[str, ...]
    lines: Sequence[int]
    rows: Sequence[Sequence[str]]
    separator: str
    has_header: bool

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.origin}:{self.lines[row]}: {column}: {problem}")

    def texts(self, column: str) -> list[str]:
        if self.columns.count(column) != 1:
            problem = "more than one column for {}. Keep one" if column in self else "no column {}. Add it"
            raise InputError(f"{self.origin}: the header has {problem.format(column)}.")
        index = self.columns.index(column)
        return [row[index].strip() for row in self.rows]

    def numbers(self, column: str, unit: str | None = None, *, gaps: bool = False) -> Vector:
        """Finite numbers, converted to ``unit`` (m, s or m/s). With ``gaps``, empty and NaN cells are NaN."""
        cells = self.texts(column)
        written = self.units[self.columns.index(column)]
        try:
            size = unit_size(written, unit)
        except ValueError as problem:
            raise InputError(f"{self.origin}: {column}: {problem}") from None
        if self._decimal_mark == ".":
            with suppress(ValueError):
                values = np.array([cell or "nan" for cell in cells], float) * size
                if not (np.isinf(values) if gaps else ~np.isfinite(values)).any():
                    return values
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if gaps and cell.lower() in ("", "nan"):
                continue
            try:
                values[row] = to_number(cell, self._decimal_mark, unit, written)
            except ValueError as problem:
                cause = str(problem) if cell else "empty. Fill it in."
                raise self.error(
                    row, column, f"this cell {ILLEGIBLE}" if is_illegible(cell) else cause
                ) from None
            if not math.isfinite(values[row]):
                raise self.error(row, column, f"{cell[:40]} is too large.")
        return values

    @cached_property
    def _decimal_mark(self) -> str:
        with_commas = [cell for row in self.rows if "," in "".join(row) for cell in row if "," in cell]
        if not any(split_quantity(cell.strip()) for cell in with_commas):
            return "."
        certain = decimal_marks(cell.strip() for row in self.rows[:1000] for cell in row)
        return "," if certain == {","} or (self.separator == ";" and certain != {"."}) else "."


class NoHeader(InputError):
    """No row of the text has any of the columns that were asked for, so it may be no such table at all."""


def read_table(path: Path, required: Collection[str], *, max_bytes: int = MAX_BYTES, **options: Any) -> Table:
    """Read a file as ``parse_table`` does its text."""
    return parse_table(read_text(path, max_bytes), str(path), required, **options)


def parse_table(
    text: str,
    origin: str,
    required: Collection[str],
    *,
    aliases: Mapping[str, str] | None = None,
    headerless: Collection[Sequence[str]] = (),
    unfinished: bool = False,
    max_rows: int | None = None,
) -> Table:
    """Read the table whose header has the ``required`` columns, in any order.

    Args:
        aliases: Other names that a column may go by, such as ``{"time": "t"}``.
        headerless: The columns of a file of bare numbers, for each width that it may have.
        unfinished: Whether the writer may have been killed, so that a short last row is dropped.
    """
    separator, header_line, headings, has_header = _find_header(
        text, origin, required, aliases or {}, headerless
    )
    columns, units = zip(*headings, strict=True)
    below = (row for row in _rows(text, separator, origin) if row[0] > header_line)
    rows = list(itertools.islice(below, max_rows))
    if next(below, None):
        raise InputError(f"{origin}: more than {max_rows:,} rows, the limit for this kind of table.")
    if rows and unfinished and not text.endswith("\n") and len(rows[-1][1]) < len(columns):
        rows.pop()
    for line, cells in rows:
        if len(cells) != len(columns):
            if any(map(str.strip, cells[len(columns) :])):
                raise InputError(
                    f"{origin}:{line}: {len(cells)} cells for {len(columns)} columns. "
                    "If numbers have decimal commas, separate the cells with semicolons."
                )
            cells[:] = (cells + [""] * len(columns))[: len(columns)]
    if len(rows) > 1 and not any(split_quantity(cell.strip()) for cell in rows[0][1]):
        written = (_plain(cell).strip("[]()-") for cell in rows.pop(0)[1])
        units = tuple(unit or other for unit, other in zip(units, written, strict=True))
    if rows and _TOTAL.fullmatch(rows[-1][1][0].strip()):
        rows.pop()
    lines = [line for line, _ in rows]
    body = [cells for _, cells in rows]
    return Table(origin, columns, units, lines, body, separator, has_header)


def _rows(text: str, separator: str, origin: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        yield from ((reader.line_num, cells) for cells in reader if any(map(str.strip, cells)))
    except csv.Error as error:
        raise InputError(f"{origin}:{reader.line_num}: not valid CSV: {error}. Check the quotes.") from None


def _find_header(
    text: str,
    origin: str,
    required: Collection[str],
    aliases: Mapping[str, str],
    headerless: Collection[Sequence[str]],
) -> tuple[str, int, list[tuple[str, str]], bool]:
    """The separator, the last line above the data, each column's name and unit, and if it has a header."""
    top = text[: 2**16]
    tops = {
        mark: list(itertools.islice(_rows(top, mark, origin), MAX_ROWS_ABOVE_HEADER)) for mark in _SEPARATORS
    }
    if not tops[" "]:
        raise InputError(f"{origin}: the file is empty.")
    nearest = tops[" "][0][0]
    missing = list(required)
    for separator, rows in tops.items():
        for line, cells in rows:
            if separator == " ":  # A unit in brackets, or a comment's mark, is no column of its own.
                cells = re.findall(r"[^\s#%]\S*(?: [\[(]\S*)?", " ".join(cells))
            headings = [(aliases.get(name, name), unit) for name, unit in map(_heading, cells)]
            absent = [name for name in required if name not in dict(headings)]
            if not absent:
                return separator, line, headings, True
            if len(absent) < len(missing):
                nearest = line
                missing = absent
    for separator, rows in tops.items():
        widest = 0.0  # of the rows above, which are titles if they are narrower, and else a header of others
        for line, cells in rows:
            filled = [cell.strip() for cell in cells if cell.strip()]
            if all(map(split_quantity, filled)):
                for columns in headerless:
                    if widest < len(columns) == len(filled):
                        return separator, line - 1, list(map(_heading, columns)), False
                break
            # A row that starts with a number may be data with a slip, and must not be passed over.
            widest = max(widest, math.inf if split_quantity(filled[0]) else len(filled))
    raise (NoHeader if len(missing) == len(required) else InputError)(
        f"{origin}:{nearest}: no column named {', '.join(missing)}. "
        f"The table needs a header row with {', '.join(required)}."
    )


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).lower().strip(" \t#%")


def _heading(cell: str) -> tuple[str, str]:
    """``Start X [cm]`` as ``("start_x", "cm")``."""
    match = _HEADING.fullmatch(_plain(cell[:200]))
    assert match
    return re.sub(r"[\s.-]+", "_", match[1].strip()), (match[2] or match[3] or "").strip()
