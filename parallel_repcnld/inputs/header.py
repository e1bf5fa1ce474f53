"""Tells titles, the header and its units from the rows of data."""

import re

from parallel_repcnld.inputs.cells import is_number, resembles_number
from parallel_repcnld.inputs.columns import SKIP, role_of
from parallel_repcnld.inputs.rows import Row, split_cells

_MAX_TITLE_LINES = 200
_UNIT = re.compile(
    r"[(\[].*[)\]]|-*|(?:1/)?(?:[kMGhcmµμu]?(?:m|s|Pa|K|bar|g|N)|psi|ft|h|d|days?|min|.?C|%)"
    r"(?:[\d²³/^].{0,10})?"
)


def find_header(rows: list[Row], separator: str | None) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of data."""
    top = rows[:_MAX_TITLE_LINES]
    for index, row in enumerate(top):
        if _only_numbers(row) and row.width == rows[-1].width:
            break
        # Above a header with known names, even a line with numbers in it is a title.
        if _is_header(row, rows[index + 1 : index + 3]):
            return _take_units(row, rows[index + 1 :])
    start = next((index for index, row in enumerate(top) if _is_data(row, rows[-1])), None)
    if start is None:
        return None, []
    # Words over one row of numbers are a title unless a separator or an x makes them columns.
    columnar = separator is not None or len(rows) > start + 1 or "x" in _roles(rows[start - 1])
    if start and columnar and rows[start - 1].width == rows[start].width:
        return rows[start - 1], rows[start:]
    return None, rows[start:]


def commented_header(comments: dict[int, str], first: Row, separator: str | None) -> Row | None:
    """numpy.savetxt writes its header as a comment."""
    for line in [line for line in reversed(comments) if line < first.line][:_MAX_TITLE_LINES]:
        for candidate in (separator, None, ","):
            row = Row(line, comments[line], split_cells(comments[line], candidate))
            if row.width == first.width and 2 * len(_roles(row)) > max(row.width, 2):
                return row
    return None


def _roles(row: Row) -> set[str | None]:
    return set(map(role_of, row.cells[:_MAX_TITLE_LINES])) - {None, SKIP}


def _only_numbers(row: Row) -> bool:
    return row.width > 0 and all(map(is_number, row.cells[: row.width]))


def _is_header(row: Row, following: list[Row]) -> bool:
    if not following or any(map(is_number, row.cells)) or _roles(following[0]) >= {"value"}:
        return False
    if row.width == 1:
        return _roles(row) == {"value"} and (
            all(below.width <= 1 for below in following)
            or all(is_number(below.text.strip()) for below in following)
        )
    fits = all(below.width <= row.width <= len(below.cells) for below in following)
    return len(_roles(row)) > 1 and (fits or all(map(role_of, row.cells[: row.width])))


def _take_units(header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    """Moves a row of units under the header into its names."""
    units = rows[0].cells
    # In a single column, an empty cell or a dash is a missing value.
    if not all(map(_UNIT.fullmatch, units)) or (header.width == 1 and not units[0].strip("-")):
        return header, rows
    names = list(header.cells)
    for index, unit in enumerate(units[: header.width]):
        if unit.strip("-") and not names[index].endswith((")", "]")):
            names[index] += f" ({unit.strip('()[]')})"
    return header._replace(cells=names), rows[1:]


def _is_data(row: Row, last: Row) -> bool:
    """Errs towards data: a title taken for data is reported, a dropped row would not be."""
    cells = row.cells[: row.width]
    if not cells or resembles_number(cells[0]):
        return True
    if re.fullmatch(r"\S+\s+[+-]?\d*[.,]\d+|[+-]?\d*[.,]\d.*", row.text.strip()):
        return True
    count = sum(map(resembles_number, cells))
    labelled = not resembles_number(last.cells[0]) and last.width > 1
    return count > 0 and (len(cells) == last.width or labelled or 2 * count > len(cells))
