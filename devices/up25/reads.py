"""Which query answers a point, and whether the unit's configuration gives that answer any meaning."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from bridge.driver import Point, Uncertain
from bridge.model import NoSuchPoint, Value
from devices.up25 import protocol
from devices.up25.configuration import CONVERTER_NAMES, Configuration, Converter, Int0, Role
from devices.up25.points import PIN_ROWS, Form
from devices.up25.protocol import Pin, Query

NO_COUNTER = "INT0 does not feed the counter; change that with setup_change"

_FIXED_QUERIES = {
    Form.COUNTER: protocol.COUNTER,
    Form.EEPROM_READY: protocol.EEPROM_READY,
    Form.LAST_MESSAGE: protocol.LAST_MESSAGE,
    Form.DIRECTIONS: protocol.DIRECTIONS,
    Form.INT0_ROLE: protocol.INT0_ROLE,
    Form.CONVERTERS: protocol.CONVERTERS,
}
_CONVERTERS = {Form.ADC: Converter.ADC, Form.DAC: Converter.DAC, Form.LEDS: Converter.LEDS}


class Message(NamedTuple):
    """A request that is more than one query: the EEPROM must be ready first."""

    number: int


def pin_of(point: Point) -> Pin:
    return Pin(PIN_ROWS.index(point.spec), point.number)


def request_for(point: Point) -> Query | Message:
    match point.spec.code:
        case Form.PORT:
            return protocol.read_port(point.number)
        case Form.PIN:
            pin = pin_of(point)
            if (debounce := point.arg("debounce")) is not None:
                return protocol.read_debounced(pin, math.ceil(round(debounce / protocol.TICK, 6)))
            return protocol.read_pin(pin) if pin == protocol.INT0 else protocol.read_port(pin.port)
        case Form.ADC:
            return protocol.read_adc(point.number)
        case Form.MESSAGE:
            return Message(point.number)
        case form:
            return _FIXED_QUERIES[form]


def require_present(point: Point, configuration: Configuration) -> None:
    """The unit reads 0 from what is switched off and ignores writes to it, so only its configuration can tell."""
    form: Form = point.spec.code
    if form in _CONVERTERS and _CONVERTERS[form] not in configuration.converters:
        raise NoSuchPoint(f"the {CONVERTER_NAMES[_CONVERTERS[form]]} is switched off; switch it on with setup_change")
    if form is Form.COUNTER and configuration.int0 is not Int0.COUNTER:
        raise NoSuchPoint(NO_COUNTER)
    if form is Form.MESSAGE and point.number > configuration.last_message:
        raise NoSuchPoint(f"this unit's EEPROM ends at message{configuration.last_message}; use a lower number")
    if form is Form.PORT and len(configuration.pins(point.number, Role.TAKEN)) == 8:
        raise NoSuchPoint(f"the converters take all of {point.name}; use another port")
    if form is Form.PIN:
        role = role_of(pin_of(point), configuration)
        if role is Role.OUTPUT and point.arg("debounce") is not None:
            raise NoSuchPoint(f"{point.name} is an output, which cannot be debounced; remove `debounce`")


def role_of(pin: Pin, configuration: Configuration) -> Role:
    if (role := configuration.role(pin)) is Role.TAKEN:
        taker = "the counter" if pin == protocol.INT0 else "a converter"
        raise NoSuchPoint(f"{pin.name} is taken by {taker}; use another pin, or free it with setup_change")
    return role


def value_of(
    point: Point, answer: bytes, configuration: Configuration, outputs: Mapping[str, Value]
) -> Value | Uncertain | None:
    number = protocol.from_nibbles(answer)
    match point.spec.code:
        case Form.ADC | Form.COUNTER:  # as the last case, but these are polled most, and the line waits
            return number
        case Form.PORT:
            driven = configuration.pins(point.number, Role.OUTPUT)
            sensed = configuration.pins(point.number, Role.INPUT)
            merged = sum(number & 1 << pin.bit for pin in sensed)
            merged += sum(1 << pin.bit for pin in driven if outputs.get(pin.name))
            if all(pin.name in outputs for pin in driven):
                return merged
            return Uncertain(merged, outputs_unknown=True) if sensed else None
        case Form.PIN if configuration.role(pin_of(point)) is Role.OUTPUT:
            return outputs.get(point.name)
        case Form.PIN if point.arg("debounce") is not None:
            return Uncertain(None) if number == protocol.UNSETTLED else bool(number)
        case Form.PIN | Form.EEPROM_READY:
            return bool(number >> point.number & 1)
        case Form.DIRECTIONS:
            return number >> 8 * point.number & 255
        case Form.MESSAGE:
            return protocol.decode_message(answer)
        case _:
            return number
