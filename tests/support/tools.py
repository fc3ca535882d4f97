"""Programs from outside the project, free ports for them, and what the system knows of a process."""

import re
import shutil
import socket
import time
from pathlib import Path

import pytest


def need(program, package):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed; get it with `apt-get install {package}`")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        return placeholder.getsockname()[1]


def resident_bytes(pid="self"):
    return int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024


def eventually(condition, within=15.0):
    """Waits for `condition()` to give something true, and returns that."""
    deadline = time.monotonic() + within
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"still not so after {within} s"
        time.sleep(0.02)
    return outcome
