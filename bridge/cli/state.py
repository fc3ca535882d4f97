"""Where `user`, `cert` and `history` find their files."""

from pathlib import Path
from typing import Annotated

import typer

from bridge.mapping.loader import load_mapping

StateArgument = Annotated[Path, typer.Argument(metavar="MAPPING", help="The mapping file, or its state_dir itself.")]


def state_dir_of(mapping: Path) -> Path:
    state_dir = mapping if mapping.is_dir() else load_mapping(mapping).state_dir
    assert state_dir is not None
    return state_dir
