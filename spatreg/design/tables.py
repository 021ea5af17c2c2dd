"""Read tables as people and spreadsheets save them."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatreg.design.cells import decimal_mark, typed_column
from spatreg.design.paths import decode
from spatreg.errors import DataError, counted, listing

Row = tuple[int, list[Any]]
"""A line number and the cells on it; an empty cell is ""."""

_DELIMITERS = ("\t", ";", "|", ",")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|totale?|totaal", re.IGNORECASE)


def read_delimited(file: Path, encoding: str | None) -> pd.DataFrame:
    """A CSV, TSV or similar file, whatever its encoding, delimiter and decimal mark."""
    text = decode(file, encoding)
    declared = re.match(r'"?sep=(.)"?\s*?[\r\n]', text)
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda d: _regularity(text, d))
    if not declared and _regularity(text, " ") > 0.9 and _regularity(text, delimiter) < 0.5:
        delimiter = " "
    found = _split(text, delimiter, strict=True, name=file.name)
    return _frame(found[bool(declared) :], file.name, delimiter)


def read_workbook(file: Path, name: str | None) -> pd.DataFrame:
    """The one sheet of a workbook that holds a table."""
    import openpyxl

    sheets = {}
    with file.open("rb") as stream:
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            lines = ([_cell(value) for value in line] for line in sheet.iter_rows(values_only=True))
            found = [row for row in enumerate(lines, start=1) if _filled(row)]
            if sheet.sheet_state == "visible" and sum(_filled(row) > 1 for row in found) > 2:
                sheets[sheet.title] = found
    if name is not None:
        sheets = {name: sheets[name]}
    if len(sheets) > 1:
        raise DataError(
            f"{file.name} has tables on several sheets: {listing(sheets)}. Read one with "
            "pandas.read_excel(path, sheet_name=...) and pass the frame, or save it on its own."
        )
    found = next(iter(sheets.values()), [])
    width = max((len(cells) for _, cells in found), default=0)
    return _frame([(n, cells + [""] * (width - len(cells))) for n, cells in found], file.name, None)


def _cell(value: Any) -> Any:
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _filled(row: Row) -> int:
    return len(row[1]) - row[1].count("")


def _split(text: str, delimiter: str, strict: bool, name: str = "") -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"[ ]+(?=[\r\n]|$)", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    found: list[Row] = []
    try:
        for cells in reader:
            row = (reader.line_num, [cell.strip() for cell in cells])
            if _filled(row):
                found.append(row)
    except csv.Error as error:
        if strict:
            raise DataError(f"Cannot read line {reader.line_num} of {name}: {error}.") from None
    return found


def _regularity(text: str, delimiter: str) -> float:
    """The share of the first lines that this delimiter cuts into one same number of fields."""
    widths = [len(cells) for _, cells in _split(text[:65536], delimiter, strict=False)[:200]]
    common = Counter(width for width in widths if width > 1).most_common(1)
    # Decimal commas cut the rows as evenly as the real delimiter does, so commas lose ties.
    return common[0][1] / len(widths) - 0.1 * (delimiter == ",") if common else 0.0


def _frame(found: list[Row], name: str, delimiter: str | None) -> pd.DataFrame:
    """Find the header under any title, and type the columns beneath it."""
    if len(found) < 2:
        raise DataError(f"{name} has no table in it: a header and at least one row are needed.")
    width = Counter(len(cells) for _, cells in found).most_common(1)[0][0]
    start = _header_position(found)
    header, body = [str(cell) for cell in found[start][1]], found[start + 1 :]
    if len(header) == width - 1 and any(cells[-1] != "" for _, cells in body):
        header.insert(0, "")  # R's write.table leaves out the name of the row names.
    header += [""] * (width - len(header))
    while body and _filled(body[-1]) == 1 < width - 1 and _is_note(body[-1]):
        body.pop()
    for number, cells in body:
        if any(cell != "" for cell in cells[len(header) :]) or any(header[len(cells) :]):
            raise DataError(
                f"Line {number} of {name} has {counted(len(cells), 'field')}, and the header on "
                f"line {found[start][0]} has {len(header)}. Correct that line; a value that "
                "contains the delimiter must be in quotes."
            )
    if body and _TOTAL.fullmatch(str(next(cell for cell in body[-1][1] if cell != ""))):
        raise DataError(
            f"Line {body[-1][0]} of {name} is a total and not an observation. Delete it."
        )

    padded = (cells[: len(header)] + [""] * (len(header) - len(cells)) for _, cells in body)
    table = np.array(list(padded), dtype=object).reshape(len(body), len(header))
    kept = [j for j, title in enumerate(header) if title or (table[:, j] != "").any()]
    columns = [pd.Series(table[:, j], dtype=object) for j in kept]
    mark = decimal_mark(columns, delimiter)
    frame = pd.concat([typed_column(values, mark) for values in columns], axis=1)
    frame.columns = [" ".join(header[j].split()) or f"Unnamed: {j}" for j in kept]
    return frame


def _is_note(row: Row) -> bool:
    """Whether a last row with one cell is a footnote, and not a name whose values are missing."""
    first = row[1][0]
    return isinstance(first, str) and bool(re.search(r"^[#*]|: |( .*){3}", first))


def _header_position(found: list[Row]) -> int:
    """The first row about as full as the table's, unless the next is a fuller row of words."""
    fullest = max(_filled(row) for row in found[len(found) // 2 :][:50])
    for position, row in enumerate(found[:-1]):
        if _filled(row) < min(2, fullest) or _filled(row) < 0.6 * fullest:
            continue
        below = found[position + 1]
        words = all(isinstance(c, str) and not re.fullmatch(r"[-+\d.,]+", c) for c in below[1])
        if not (words and _filled(below) > _filled(row)):
            return position
    return 0
