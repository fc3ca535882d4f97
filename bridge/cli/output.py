"""Printing for people. Users' and devices' text is never taken for markup or for a terminal's controls."""

import re
import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
# rich needs about a millisecond a row, and wraps a pipe's lines where nobody wants it.
_MOST_ROWS_LAID_OUT = 500


def printable(text: str) -> str:
    return _CONTROLS.sub(lambda control: f"\\x{ord(control[0]):02x}", text)


def say(text: str = "") -> None:
    print(_encodable(printable(text), sys.stdout.encoding), flush=True)


def complain(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in (headings, *rows)]
    if sys.stdout.isatty() and len(cells) <= _MOST_ROWS_LAID_OUT:
        table = Table(box=None, pad_edge=False)
        for heading in headings:
            table.add_column(heading, overflow="fold")
        for row in cells[1:]:
            table.add_row(*map(Text, row))
        Console().print(table)
        return
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    say("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))


def _encodable(text: str, encoding: str | None) -> str:
    return text.encode(encoding or "utf-8", errors="replace").decode(encoding or "utf-8")
