"""The drive's error codes, in English, each with its cause."""

from bridge.model import BridgeError, FixedPoint, Locked, NoSuchPoint, OutOfRange, Refused, WrongState

REFUSALS: dict[str, tuple[type[BridgeError], str]] = {
    "EC": (Refused, "the drive does not know the command, or its syntax is wrong"),
    "ES": (WrongState, "the drive is not in a state to accept the command"),
    "EU": (NoSuchPoint, "the drive does not allow this kind of variable"),
    "E1": (NoSuchPoint, "the variable is disabled"),
    "E2": (WrongState, "the variable can be changed only while the drive is not regulating"),
    "E3": (Locked, "the variable needs the user password, in PA98"),
    "E4": (Locked, "the variable needs the S.C.S. password, in PA99"),
    "E5": (WrongState, "all changes are blocked, because SW00 is 1"),
    "E6": (FixedPoint, "the variable is for display only"),
    "E7": (Refused, "the drive does not recognise the parameter's enabling field"),
    "E8": (NoSuchPoint, "the drive has no variable with this number"),
    "E9": (WrongState, "the command conflicts with another one in progress"),
    "E10": (Locked, "the user password is wrong"),
    "E11": (Locked, "the S.C.S. password is wrong"),
    "E12": (NoSuchPoint, "only a CVS has this variable"),
    "E13": (NoSuchPoint, "only a CVA has this variable"),
    "E14": (Refused, "the value is not in the format that the variable needs"),
    "E20": (Refused, "the drive does not know the command"),
    "EZ0": (WrongState, "the drive is not in positioner mode, which needs SW09 at 1"),
    "EZ1": (OutOfRange, "the position is below the software travel limit"),
    "EZ2": (OutOfRange, "the position is above the software travel limit"),
    "EZ3": (WrongState, "the axis stands on a hardware limit switch"),
    "EZ4": (WrongState, "the axis stands on a software travel limit"),
    "EZ5": (WrongState, "the axis is moving"),
    "EZ6": (WrongState, "the axis has already stopped"),
    "EZ7": (WrongState, "a move is in progress"),
    "EZ8": (WrongState, "homing is in progress"),
    "EZ9": (WrongState, "stopping a move is disabled, because SW35 is 0"),
    "EZ10": (WrongState, "positions cannot be set in packet mode, while SW31 is 1"),
    "EZ11": (WrongState, "packets cannot be set in position mode, while SW31 is 0"),
}


def refusal(code: str) -> BridgeError | None:
    """None if `code` is not an error code. One that the manual does not list is still a refusal."""
    if code in REFUSALS:
        cause, message = REFUSALS[code]
        return cause(f"{message} ({code})")
    if code.startswith("E") and code.isalnum() and len(code) <= 4:
        return Refused(f"the drive refused, with a code that its manual does not list ({code})")
    return None
