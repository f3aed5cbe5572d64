"""Split a text table into cells and read its numbers, however it was saved."""

import csv
import datetime
import itertools
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tracks import require_size
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import normalised, open_text, printable

MAX_TABLE_BYTES = 4 * 2**30
MAX_LINE_CHARACTERS = 100_000
# The layout is found from this many lines that are not blank.
HEAD_LINES = 300
MIN_POSE_CELLS = 4  # t, x, y, z
_MAX_TIME_EXPONENT = 24  # of ten

_WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", _WHITESPACE)
_INVISIBLE = " \t\r\n\xa0\ufeff\u200b\x1a"
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "-nan(ind)"}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_NUMBER = re.compile(r"[-+\u2212]?([0-9][0-9.,]*[0-9]|[0-9]+\.?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_DATE = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d?):(\d\d):(\d\d)([.,]\d+)?(Z|[-+]\d\d:?\d\d)?"
)


class Row(NamedTuple):
    """A line that is not blank, without its trailing empty cells."""

    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Cells:
    """A table's text. Its delimiter and decimal mark are found from its first lines."""

    def __init__(self, path: Path) -> None:
        self.path = path
        require_size(path, MAX_TABLE_BYTES)
        lines = [line for _, line in itertools.islice(self._lines(), HEAD_LINES)]
        split = {each: [_split(line, each) for line in lines] for each in _DELIMITERS}
        self._delimiter = max(_DELIMITERS, key=lambda each: _fit(split[each]))
        self.head = list(itertools.islice(self.rows(), HEAD_LINES))
        self.data = [row for row in self.head if is_data(row.cells)] or [
            row for row in self.head if _is_short_data(row.cells)
        ]
        numbers = [cell for row in self.data for cell in row.cells if is_number(cell)]
        commas = [cell for cell in numbers if cell.rfind(",") > cell.rfind(".")]
        points = [cell for cell in numbers if cell.rfind(".") > cell.rfind(",")]
        self._mark, self._other_mark = (",", ".") if len(commas) > len(points) else (".", ",")

    @property
    def is_spaced(self) -> bool:
        """Whether spaces part the cells, so that any sentence looks like a row."""
        return self._delimiter == _WHITESPACE

    @property
    def has_points(self) -> bool:
        """Whether its numbers have decimal points, so that no comma is a decimal mark."""
        return any("." in cell and is_number(cell) for row in self.data for cell in row.cells)

    def width_of(self, row: Row) -> int:
        """Count a row's cells, with the empty ones at its end."""
        line = next((text for number, text in self._lines() if number == row.line), "")
        return len(_split_whole(line, self._delimiter))

    def rows(self) -> Iterator[Row]:
        for number, line in self._lines():
            if cells := _split(line, self._delimiter):
                yield Row(number, cells)

    def number(self, row: Row, column: int) -> float:
        """Read a cell. An empty one is NaN."""
        try:
            return float(self._plain(row.at(column)))
        except ValueError:
            if row.at(column).lower() in _MISSING:
                return math.nan
            raise self._not_a(row, column, "number") from None

    def time(self, row: Row, column: int, unit: Decimal) -> int | None:
        """Read a cell as nanoseconds, without rounding. `unit` is in nanoseconds."""
        cell = row.at(column)
        try:
            if date := _DATE.fullmatch(cell):
                return _date(date)
            value = Decimal(self._plain(cell))
            if value.is_finite() and value.adjusted() > _MAX_TIME_EXPONENT:
                raise ValueError
            return round(value * unit) if value.is_finite() else None
        except (ArithmeticError, ValueError):
            if cell.lower() in _MISSING:
                return None
            raise self._not_a(row, column, "time, in seconds or as 2024-12-31T23:59:59.9") from None

    def _plain(self, cell: str) -> str:
        if self._other_mark in cell:
            # Thousands, but only where they cannot be a decimal mark.
            group, mark = re.escape(self._other_mark), re.escape(self._mark)
            if not re.fullmatch(
                rf"-?\d{{1,3}}(({group}\d{{3}})+{mark}\d+|({group}\d{{3}}){{2,}})", cell
            ):
                raise ValueError
            cell = cell.replace(self._other_mark, "")
        return cell.replace(",", ".").replace("\u2212", "-")

    def _not_a(self, row: Row, column: int, what: str) -> PrivkfError:
        cell = row.at(column)
        mixed = self._other_mark in cell and is_number(cell)
        why = f"; the decimal mark of the other cells is '{self._mark}'" if mixed else ""
        return PrivkfError(
            f"{self.path}: line {row.line}, column {column + 1}: '{printable(cell, 30)}' is not a "
            f"{what}{why}"
        )

    def _lines(self) -> Iterator[tuple[int, str]]:
        with open_text(self.path) as file:
            for number in itertools.count(1):
                line = file.readline(MAX_LINE_CHARACTERS + 1)
                if not line:
                    return
                if "\0" in line:
                    raise PrivkfError(
                        f"{self.path}: line {number} is not text; expected a bag, or a table "
                        "saved as CSV"
                    )
                if len(line) > MAX_LINE_CHARACTERS:
                    raise PrivkfError(
                        f"{self.path}: line {number} is longer than the limit of "
                        f"{MAX_LINE_CHARACTERS:,} characters"
                    )
                if line.strip(_INVISIBLE + ",;"):
                    yield number, normalised(line)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None or cell.lower() in ("nan", "inf", "-inf")


def is_comment(cells: list[str]) -> bool:
    """Tell a comment from a row that starts with a spreadsheet's error, such as #N/A."""
    return cells[0].startswith(("#", "%", "//")) and cells[0].lower() not in _MISSING


def is_data(cells: list[str]) -> bool:
    """Tell a row with a time and a position from a title, a header or a comment."""
    if len(cells) < MIN_POSE_CELLS or is_comment(cells):
        return False
    numbers = len([cell for cell in cells if is_number(cell)])
    values = numbers + 1 if any(map(_DATE.fullmatch, cells)) else numbers
    return values >= MIN_POSE_CELLS and 2 * numbers > _count_filled(cells)


def _is_short_data(cells: list[str]) -> bool:
    """Tell a row with a time and a range or two, or a position in the plane."""
    texts = [cell for cell in cells if cell and not (is_number(cell) or _DATE.fullmatch(cell))]
    values = _count_filled(cells) - len(texts)
    is_wordy = all(any(map(str.isalpha, text)) for text in texts)
    return values > max(len(texts), 1) and is_wordy and not is_comment(cells)


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _fit(rows: list[list[str]]) -> int:
    """Rate a delimiter by the rows of data that it gives."""
    return len([cells for cells in rows if is_data(cells) or _is_short_data(cells)])


def _split(line: str, delimiter: str) -> list[str]:
    cells = _split_whole(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_whole(line: str, delimiter: str) -> list[str]:
    if delimiter == _WHITESPACE and '"' not in line:
        cells = line.split()
    elif '"' in line:
        cells = next(csv.reader([line.strip("\r\n")], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip(_INVISIBLE) for cell in cells]


def _date(match: re.Match[str]) -> int:
    *fields, fraction, zone = match.groups()
    year, month, day, hour, minute, second = map(int, fields)
    moment = datetime.datetime(year, month, day, hour, minute, second, tzinfo=datetime.timezone.utc)
    seconds = int(moment.timestamp())
    if zone and zone != "Z":
        ahead = int(zone[1:3]) * 3600 + int(zone[-2:]) * 60
        seconds -= ahead if zone[0] == "+" else -ahead
    nanoseconds = int((fraction or ".")[1:10].ljust(9, "0"))
    return seconds * NANOSECONDS + nanoseconds
