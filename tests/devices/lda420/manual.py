"""The manual's bytes, written out here with no help from the code under test."""

# code: (what follows the name, the nibbles that a six-channel board 128 answers with ch1 at 1234h and DSW1 at A5h)
COMMANDS = {
    16: ([16, 0, 1], [1, 2, 3, 4]),
    17: ([17, 0, 1, 1, 2, 3, 4], []),
    18: ([18], []),
    19: ([19], [10, 5]),
    20: ([20, 15, 15, 0, 0], []),
    21: ([21], [0, 0]),
    22: ([22], [8, 0]),
    23: ([23, 8, 2], []),
    24: ([24], [3, 15]),
    25: ([25], [0, 11]),
}

CURRENTS = [
    (4.0, 0x0000),
    (5.0, 0x1000),
    (5.1, 0x119A),
    (5.11, 0x11C2),
    (5.111, 0x11C7),
    (5.1113, 0x11C8),
    (12.0, 0x8000),
    (20.0, 0xFFFF),
]


def echoed(request, reply=()):
    """A script in which each byte is echoed, and the reply follows the last echo."""
    *leading, last = request
    return [*((bytes([byte]), bytes([byte])) for byte in leading), (bytes([last]), bytes([last, *reply]))]


def command(code, reply=None):
    request, usual_reply = COMMANDS[code]
    return echoed([128, *request], usual_reply if reply is None else reply)
