"""A record of what crossed the wire."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias


class Traffic(NamedTuple):
    """One exchange, or with an empty `request`, bytes that nobody asked for. None stands for hidden bytes."""

    request: bytes | None
    received: bytes | None
    seconds: float
    fault: str = ""


Tracer: TypeAlias = Callable[[Traffic], None]
