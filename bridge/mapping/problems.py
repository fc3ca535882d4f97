"""Collects everything that is wrong with a mapping, so that one run shows it all."""

from typing import NamedTuple

from bridge.model import BridgeError

MOST_PROBLEMS = 200


class Problem(NamedTuple):
    line: int
    message: str


class MappingError(BridgeError):
    def __init__(self, file: str, problems: list[Problem]) -> None:
        self.problems = sorted(problems, key=lambda problem: problem.line)
        super().__init__("\n".join(f"{file}:{line}: {message}" for line, message in self.problems))


class Problems:
    def __init__(self, file: str) -> None:
        self.file = file
        # A dict, because a mistake in a template comes up once for each device that uses it.
        self._found: dict[Problem, None] = {}

    def add(self, line: int, message: str) -> None:
        self._found[Problem(line, message)] = None
        if len(self._found) >= MOST_PROBLEMS:
            last_line = max(problem.line for problem in self._found)
            raise self.fatal(last_line, f"stopped after {MOST_PROBLEMS} errors; mend these first")

    def fatal(self, line: int, message: str) -> MappingError:
        """The error to raise when nothing further can be checked."""
        return MappingError(self.file, [*self._found, Problem(line, message)])

    def raise_any(self) -> None:
        if self._found:
            raise MappingError(self.file, list(self._found))
