"""Reads an array from a file, for `KEY=@FILE`."""

from pathlib import Path

from bridge.mapping.text_file import read_text
from bridge.model import BadSetting, WrongType
from bridge.model.typed import parse_number

_NOT_HEADINGS = ("nan", "inf", "infinity", "n/a")


def numbers_in(path: Path) -> list[str]:
    """One number a line, under a heading or none. A comma is not split at: it may be a decimal one."""
    try:
        lines = read_text(path).splitlines()
    except BadSetting as error:
        raise BadSetting(f"{path}: {error}") from None
    cells = [(number, line.strip().rstrip(",;").strip('"')) for number, line in enumerate(lines, 1) if line.strip()]
    if cells and cells[0][1][:1].isalpha() and cells[0][1].lower() not in _NOT_HEADINGS:
        del cells[0]
    for number, cell in cells:
        try:
            parse_number(cell)
        except WrongType as error:
            raise BadSetting(f"{path}:{number}: {error}, one a line, under one heading at most") from None
    return [cell for _, cell in cells]
