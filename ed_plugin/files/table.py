"""Finding the table of units in a file or a DataFrame: its header, and the rows under it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ed_plugin.files.headers import header_score, parse_header
from ed_plugin.files.numerals import number
from ed_plugin.files.sheets import Row, Sheet, label, read_sheets
from ed_plugin.model.errors import InputError, listed

_LIMIT_COLUMNS = 256
_TOTAL = re.compile(r"(grand |sub)?(totals?|totale|sum|summe|somme|suma|gesamt|σ)( \w+)?:?")


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    titles: Sequence[str]
    columns: Sequence[NDArray[Any]]
    """Floats where the source has numbers, and otherwise objects, with "" for an empty cell."""
    place: Callable[[int], str]
    """Where a row is, for a message."""
    caption: str = ""
    separator: str = ""
    notes: tuple[str, ...] = ()


def frame_table(frame: pd.DataFrame) -> Table:
    """An index that is more than a row count becomes the last column, and can name the units."""
    frame = frame.dropna(how="all")
    titles = [
        " ".join(map(label, title if isinstance(title, tuple) else [title])) for title in frame
    ]
    series = [column for _, column in frame.items()]
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        titles.append("index")
        series.append(frame.index.to_flat_index().to_series())
    columns = [
        column.to_numpy(float, na_value=np.nan)
        if pd.api.types.is_any_real_numeric_dtype(column)
        else column.astype(object).where(column.notna(), "").to_numpy()
        for column in series
    ]
    return Table("The DataFrame", titles, columns, lambda row: f"Row {frame.index[row]}")


def file_table(path: Path) -> Table:
    sheets = read_sheets(path)
    sheet, header, others = _find_header(sheets, path)
    rows = list(sheet.rows())
    caption = " ".join(row.text for row in rows if row.number < header.number)
    rows = [row for row in rows if row.number > header.number and row.cells != header.cells]
    titles = [label(cell) for cell in header.cells]
    if rows and _is_measure_row(rows[0]):
        for at, measure in enumerate(rows.pop(0).cells[: len(titles)]):
            if measure not in ("", "-") and (known := parse_header(titles[at])):
                titles[at] += "" if known.field == "name" else f" ({measure})"
    rows, skipped = _unit_rows(rows, sheet)
    columns = _columns(rows, titles, sheet)
    notes = []
    if others:
        notes.append(f"The units were read from {sheet.source}. Other sheets hold tables too.")
    if skipped:
        places = [f"{row.number} ({row.text[:30]!r})" for row in skipped]
        notes.append(f"These rows were left out as comments or totals: {listed(places)}.")
    if sheet.is_guess:
        notes.append(
            f"{path.name} is not in Unicode and was read as Windows-1252. "
            "If names look wrong, save it as UTF-8."
        )
    numbers = [row.number for row in rows]
    return Table(
        sheet.source,
        titles,
        columns,
        lambda row: sheet.place(numbers[row]),
        caption,
        sheet.separator,
        tuple(notes),
    )


def _find_header(sheets: list[Sheet], path: Path) -> tuple[Sheet, Row, bool]:
    """The row that names the most columns, and whether other worksheets have such a row."""
    found = []
    for sheet in sheets:
        scores = [(_score(row), row) for row in sheet.head()]
        score, row = max(scores, key=lambda pair: pair[0], default=((0, 0.0), Row(0, [])))
        if score[0] >= 2:
            found.append((score, sheet, row))
    if not found:
        raise InputError(
            f"{path} has no header that names the columns. Start the table with one such as "
            "name,a,b,c,p_min,p_max, and give each unit a row under it."
        )
    if not found[0][1].separator:
        return found[0][1], found[0][2], len(found) > 1
    # Split at spaces, prose or a header with units can name as many columns as the real thing.
    marked = [entry for entry in found if entry[1].separator != " " and entry[0][1] >= 0.5]
    _, sheet, row = max(marked or found, key=lambda entry: entry[0])
    return sheet, row, False


def _score(row: Row) -> tuple[int, float]:
    """The count of known columns, and their share. Words in a title score low on the share."""
    titles = [label(cell) for cell in row.cells[:_LIMIT_COLUMNS] if cell != ""]
    count = header_score(titles)
    return (0, 0.0) if 5 * count < len(titles) < 30 and count < 3 else (count, count / len(titles))


def _is_measure_row(row: Row) -> bool:
    """A second header row, such as: -, $/MW²h, $/MWh, $/h, MW, MW."""
    has_measure = re.search(r"(?i)(?<![a-z])([kmg]w|p\.?u\b)", row.text) is not None
    return has_measure and not _is_comment(row) and not _count_numbers(row)


def _is_comment(row: Row) -> bool:
    return str(row.cells[0]).startswith(("#", "//"))


def _count_numbers(row: Row) -> int:
    values = map(number, row.cells)
    return sum(value is not None and value == value for value in values)


def _unit_rows(rows: list[Row], sheet: Sheet) -> tuple[list[Row], list[Row]]:
    """The rows that stand for units, and the others that the user should hear of."""
    if rows and all(re.match(r"# ?\d", str(row.cells[0])) for row in rows):
        return rows, []
    kept: list[Row] = []
    skipped: list[Row] = []
    for row in rows:
        first = str(next(cell for cell in row.cells if cell != ""))
        if _is_comment(row):
            skipped += [row] if _count_numbers(row) > 1 else []
        elif _TOTAL.fullmatch(first.lower()) and (row is rows[-1] or "" in row.cells):
            skipped.append(row)
        else:
            kept.append(row)
    while kept and _is_footnote(kept[-1], sheet):
        skipped.append(kept.pop())
    return kept, sorted(skipped, key=lambda row: row.number)


def _is_footnote(row: Row, sheet: Sheet) -> bool:
    """Prose under the table, as against a unit whose figures are missing."""
    words, filled = row.text.split(), sum(cell != "" for cell in row.cells)
    is_prose = len(words) > 2 or words[0].endswith(":") or words[0].startswith("*")
    return is_prose and (filled == 1 or (bool(sheet.separator) and _count_numbers(row) == 0))


def _columns(rows: list[Row], titles: list[str], sheet: Sheet) -> list[NDArray[Any]]:
    width = len(titles)
    if width > _LIMIT_COLUMNS:
        raise InputError(
            f"{sheet.source} is past the limit of {_LIMIT_COLUMNS} columns. Remove those not used."
        )
    needed = max(at for at, title in enumerate(titles) if parse_header(title)) + 1
    named = max(at for at, title in enumerate(titles) if title) + 1
    cells = np.full((len(rows), width), "", dtype=object)
    for at, row in enumerate(rows):
        # In text, a cell too few or too many has moved its neighbours into the wrong columns.
        is_short = len(row.cells) < (width if sheet.separator == " " else needed)
        is_long = any(map(_is_stray, row.cells[named:]))
        if sheet.separator and (is_short or is_long):
            raise InputError(
                f"{sheet.place(row.number)} has {len(row.cells)} cells, but the header names "
                f"{named}. Give each column one cell, and put a cell that holds "
                f"{sheet.separator!r} in double quotes."
            )
        cells[at, : len(row.cells)] = row.cells[:width]
    return list(cells.T)


def _is_stray(cell: object) -> bool:
    return cell != ""
