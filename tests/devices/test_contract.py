import pytest

from bridge.driver.registry import driver_names, find_driver
from bridge.driver.testing import make_driver
from bridge.simulation.contract import CHECKS


def first_and_last_address(name):
    addresses = find_driver(name).scan_addresses
    return [(name, address) for address in dict.fromkeys([addresses[0], addresses[-1]])]


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(
    ("name", "address"), [case for name in driver_names() for case in first_and_last_address(name)]
)
def test_driver_keeps_the_contract(name, address, check):
    check(make_driver(find_driver(name), address))
