import io
import logging
import sys
from typing import NamedTuple

import pytest
import structlog

from bridge.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def shell(monkeypatch, capsys):
    """Runs the command in this process."""

    def run(*args, stdin=""):
        monkeypatch.setattr(sys, "argv", ["fieldbridge", *map(str, args)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(stdin))
        with pytest.raises(SystemExit) as exit_:
            main()
        return Outcome(exit_.value.code, *capsys.readouterr())

    yield run
    structlog.reset_defaults()
    logging.root.handlers.clear()
