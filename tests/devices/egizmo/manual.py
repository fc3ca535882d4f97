"""The manual's frames, written out here with no help from the code under test."""

ACK = b"\x02\x10\x03"

# Each printed example, with the three misprinted checksums put right.
PRINTED = {
    "118": b"\x02\x10118AC\x03",
    "115": b"\x02\x10115A9\x03",
    "023": b"\x02\x10023A7\x03",
    "B552": b"\x02\x10B552F0\x03",
    "R000": b"\x02\x10R000F4\x03",
    "r08": b"\x02\x10r08EC\x03",
    "cF02": b"\x02\x10cF021D\x03",
    "C99": b"\x02\x10C99C7\x03",
    "Z25": b"\x02\x10Z25D3\x03",
    "P": b"\x02\x10P62\x03",
    "p": b"\x02\x10p82\x03",
    "F25C0": b"\x02\x10F25C032\x03",
    "S1000": b"\x02\x10S100026\x03",
    "H": b"\x02\x10H5A\x03",
    "L": b"\x02\x10L5E\x03",
    "T": b"\x02\x10T66\x03",
}
MISPRINTED = [b"\x02\x10R000F0\x03", b"\x02\x10cF0219\x03", b"\x02\x10C99EF\x03"]
LETTERS = "10BRrcCZPpFSHLT"


def frame(text):
    body = b"\x02\x10" + text.encode()
    return body + f"{sum(body) % 256:02X}".encode() + b"\x03"
