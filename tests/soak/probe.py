"""The real command, made to print its number of tasks on SIGUSR1. They cannot be counted from outside."""

import asyncio
import gc
import signal

from bridge.cli import main


def count_tasks(*_):
    gc.unfreeze()
    gc.collect()  # or the freeze below would keep all garbage for ever
    print("tasks", sum(isinstance(thing, asyncio.Task) and not thing.done() for thing in gc.get_objects()), flush=True)
    gc.freeze()


if __name__ == "__main__":
    signal.signal(signal.SIGUSR1, count_tasks)
    main()
