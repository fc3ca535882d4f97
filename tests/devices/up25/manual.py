"""Bytes as the manual prints them, in decimal, and a unit that has been connected with them."""

from bridge.driver.testing import make_driver, play
from devices.up25.driver import Up25Driver


def codes(text):
    return bytes(map(int, text.split()))


def script(*exchanges):
    """Each exchange is written `request > answer`."""
    return [tuple(map(codes, exchange.split(">"))) for exchange in exchanges]


# P0 all outputs, P1.4 to P1.7 outputs, P2 all inputs, and a 24c04.
DIRECTIONS, LAST = "15 15 0 15 0 0", "0 3"
ABCDEFGHIJ = "1 4 2 4 3 4 4 4 5 4 6 4 7 4 8 4 9 4 10 4"


def connected(*, directions=DIRECTIONS, int0=2, converters=7, **options):
    driver = make_driver(Up25Driver, **options)
    fence, rest = [f"70 77 > {directions} {LAST}"], [f"102 > {int0}", f"105 > {converters}"]
    confirmation = [f"77 > {LAST}"] if options.get("confirm_reads") else []
    play(driver.identify(), script(*fence * 2, *rest * 2, *confirmation))
    return driver


def connected_slave():
    driver = make_driver(Up25Driver, 130)
    learning = [f"130 77 > {DIRECTIONS}", f"130 77 > {LAST}"]
    fence = ["130 70 > 13", *learning, f"130 70 > {LAST}", *learning]
    rest = [f"130 102 > {LAST}", "130 105 > 2", "130 102 > 7", "130 105 > 2", "130 77 > 7"]
    play(driver.identify(), script(*fence, *rest))
    return driver
