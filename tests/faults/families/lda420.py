"""Three boards. There is no checksum, but every byte is echoed and a new value is read twice."""

from devices.lda420.protocol import Code, Status
from tests.faults.family import Family, Signal, after_each_call


def channel(number, *, is_input=False):
    def change(board, count):
        board.outputs[number] = count

    return Signal(f"ch{number}_raw", lambda board: board.outputs[number], range(65536), change if is_input else None)


def set_dip(board, switches):
    board.dip = switches


def prepare(board, on_run):
    after_each_call(board, "_run", lambda _, code, *rest: code is Code.ALL_TO_MINIMUM and on_run())


def limit_faults(faults):
    """Any bit may flip, but not so that a reply is damaged just as the last damaged one was: those two would agree."""
    last = None

    def differs_from_last(reply, damaged):
        nonlocal last
        is_new, last = damaged != last, damaged
        return is_new

    faults.allows_damage = differs_from_last


FAMILY = Family(
    "lda420",
    "lda420",
    addresses=(128, 129, 200),
    bauds=(9600, 19200, 38400),
    signals={
        "dip": Signal("dip", lambda board: board.dip, range(256), set_dip),
        "changing": channel(4, is_input=True),
        "first": channel(1),
        "second": channel(2),
        "yellow": Signal("led3", lambda board: Status.LED3 in board.status, (False, True)),
        "green": Signal("led4", lambda board: Status.LED4 in board.status, (False, True)),
    },
    commands={"all_to_minimum": {}},
    prepare=prepare,
    limit_faults=limit_faults,
)
