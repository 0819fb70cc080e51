"""What the text of a cell can be: a number, a gap, the start of a comment, or an error value."""

import re

NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
COMMENT_MARKS = ("#", "%", "//")
# Spreadsheets translate their error values. Nearly all end in ! or ?, or look like #N/A.
ERROR_VALUE = re.compile(
    r"#(?:[¡¿]?[^\W\d][\w/.]*[!?]|[^\W\d][/.][^\W\d]\.?(?: .*)?|DIV/0"
    r"|NA|NV|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|NEDOSTUPNÝ|GETTING_DATA)"
)
TOO_WIDE = re.compile(r"#{3,}")  # what a spreadsheet shows for a number wider than its column
GAP_WORDS = {"", "nan", "na", "n/a", "n.a.", "<na>", "null", "none", "missing", "\\n"}
GAP_SIGNS = re.compile(r"[-–—?*.]+")


def is_gap(cell: str) -> bool:
    return cell.lower() in GAP_WORDS or bool(GAP_SIGNS.fullmatch(cell)) or is_error_value(cell)


def is_error_value(cell: str) -> bool:
    if cell.lower() == "#n/a" or TOO_WIDE.fullmatch(cell):
        return True
    return bool(ERROR_VALUE.fullmatch(cell)) and cell.split()[0].isupper()


def is_comment(line: str, cells: list[str]) -> bool:
    """Whether a line is a comment, and not a row whose first cell is an error such as #N/A."""
    if not line.lstrip().startswith(COMMENT_MARKS):
        return False
    first, *others = [cell for cell in cells if cell] or [""]
    if TOO_WIDE.fullmatch(first):  # People also rule off and head their comments so.
        numbers = [cell for cell in others if NUMBER.fullmatch(cell)]
        return not numbers or any(cell[:1].isalpha() for cell in others[:1])
    return not is_error_value(first)
