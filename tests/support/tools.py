"""Programs from outside the project, and free ports for them."""

import shutil
import socket
import time

import pytest


def need(program, package):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed; get it with `apt-get install {package}`")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as placeholder:
        return placeholder.getsockname()[1]


def eventually(condition, within=15.0):
    """Waits for `condition()` to give something true, and returns that."""
    deadline = time.monotonic() + within
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"still not so after {within} s"
        time.sleep(0.02)
    return outcome
