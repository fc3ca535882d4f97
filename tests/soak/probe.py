"""The real command, made to print its number of tasks on SIGUSR1. They cannot be counted from outside.

Not by `gc.get_objects`: holding a tuple that another thread is still building makes that thread fail.
"""

import asyncio
import signal
from unittest.mock import patch

from bridge.cli import main

loops = set()
run_forever = asyncio.BaseEventLoop.run_forever


def note_and_run(loop):
    loops.add(loop)
    run_forever(loop)


def count_tasks(*_):
    print("tasks", sum(len(asyncio.all_tasks(loop)) for loop in list(loops)), flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGUSR1, count_tasks)
    with patch.object(asyncio.BaseEventLoop, "run_forever", note_and_run):
        main()
