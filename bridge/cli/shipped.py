"""Finds the mappings that ship with fieldbridge."""

from pathlib import Path

_IN_WHEEL = Path(__file__).parent / "mappings"
_IN_CHECKOUT = Path(__file__).parents[2] / "mappings"


def shipped_mapping(name: str) -> Path:
    return (_IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CHECKOUT) / f"{name}.yaml"
