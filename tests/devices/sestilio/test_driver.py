"""The driver against literal bytes."""

import pytest

from bridge.driver import Exchange
from bridge.driver.testing import calling, make_driver, play, point, reading, writing
from bridge.model import BadSetting, CutShort, Garbled, NoSuchPoint, OutOfRange, Refused, Silence, WrongState
from devices.sestilio.driver import SestilioDriver
from tests.devices.sestilio.manual import (
    ACK,
    CASES,
    CODES,
    FENCE,
    NO_ITERATIONS,
    NO_STEPS,
    TIMER_IS_IDLE,
    call,
    told,
    write,
)

OVEN = {"pid": 0, "output": "pwm", "channels": [9], "unit": "kelvin", "target": 300}
START_OVEN = told(b" 0g10\r", b" 0i010051223000000000000255\r")
STOP_PID0 = b" 0i000000000000000000000000\r"


def board(**options):
    return make_driver(SestilioDriver, "0", **options)


def steps(left):
    return [(b" 0X0\r", b" 0%010d\r" % left), NO_STEPS[1]]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.label)
def test_each_command_of_the_manual(case):
    assert any(request[2] == case.code for request, _ in case.script)
    assert play(case.act(board()), case.script) == case.result


def test_every_code_and_every_command_has_a_case():
    assert {case.code for case in CASES} == CODES
    assert {command.name for command in SestilioDriver.commands} <= {case.act.label for case in CASES}


@pytest.mark.parametrize(
    "act",
    [
        write("dac0", 4.9),
        write("dac1", -0.1),
        write("opto_out", 256),
        write("power_all", 16),
        write("pid0_target", 1000, output="pwm", channels=(0,), unit="kelvin"),
        call("pulse_power", output=0, initial=True, final=False, duration=66),
        call("pwm", output=0, on_time=0.015, off_time=0.02),
        call("sample", channel=0, period=0.001, count=16385),
        call("sample", channel=0, period=1.5e-6, count=1),
        call("sample", channel=0, period=0.001, count=1, gain=3),
        call("sample_both", period=0.001, count=8193),
        call("generate", volts=[1], period=9e-6),
        call("generate_both", volts0=[1], volts1=[1, 2], period=0.001),
        call("move", steps0=2**32),
        call("set_speed", axis=0, start_delay=0.0012, delay_step=0.0002),
        call("pid_start", **OVEN, minimum=256),
        call("pid_start", **OVEN, kp=1e-8),
        call("pid_constants", pid=0),
        call("pid_period", period=0.25),
        call("ram_read", bank=0, address=32767, count=2),
        call("eeprom_write", address=131071, data=[1, 2]),
        call("spi_write", device=0, data=[0] * 7),
        call("set_identity", identity=" "),
    ],
    ids=lambda act: act.label,
)
def test_out_of_range_is_refused_before_any_byte(act):
    with pytest.raises(OutOfRange):
        play(act(board()), [])


@pytest.mark.parametrize("address", ["", " ", "\r", "é"])
def test_what_cannot_be_an_identity(address):
    with pytest.raises(BadSetting, match="one ASCII character"):
        make_driver(SestilioDriver, address)


@pytest.mark.parametrize(
    ("name", "args"), [("current", {"shunt": 1.0, "vi": 7, "vo": 8}), ("pid0_target", {"output": "pwm"})]
)
def test_point_args_that_do_not_go_together(name, args):
    with pytest.raises(BadSetting):
        board().access(point(board(), name, **args))


def test_identify_only_reads():
    assert play(board().identify(), [FENCE, (b" 0?\r", b" 0112\r")]) == "SESTILIO, revision 1.12"


@pytest.mark.parametrize("ack", [b" 0.\r", b" A.\r"])
def test_a_new_identity_is_confirmed_under_that_identity(ack):
    script = [(b" 0IA\r", ack), (b" A?\r", b" A100\r")]
    assert play(calling(board(), "set_identity", identity="A"), script) is None


@pytest.mark.parametrize(
    ("answer", "error", "held"),
    [
        (b" 0081!\r", Refused, {"opto_out": 1}),
        (b" 0081?\r", NoSuchPoint, {"opto_out": 1}),
        (b" 0080!\r", CutShort, {}),
        (b" 1.\r", CutShort, {}),
        (b" 0002\r", Garbled, {}),
        (b"", Silence, {}),
    ],
)
def test_a_write_that_is_not_acknowledged(answer, error, held):
    driver = board()
    play(writing(driver, "opto_out", 1), told(b" 0Q001\r"))
    with pytest.raises(error):
        play(writing(driver, "opto_out", 2), [(b" 0Q002\r", answer)])
    assert driver.outputs == held


def test_the_channel_is_sent_every_time_and_the_gain_after_a_change_or_a_fence():
    driver, measure = board(), [*told(b" 0c02\r"), (b" 0v000001\r", b" 01000000\r")]
    assert play(reading(driver, "ain2", gain=4), [*told(b" 0g02\r"), *measure]) == 1
    assert play(reading(driver, "ain2", gain=4), measure) == 1
    assert play(reading(driver, "ain2"), [*told(b" 0g00\r"), *measure]) == 1
    play(driver.fence(), [FENCE])
    assert play(reading(driver, "ain2"), [*told(b" 0g00\r"), *measure]) == 1


def test_a_port_and_its_register_share_a_request():
    driver = board()
    assert driver.request_for(point(driver, "PA")) == driver.request_for(point(driver, "K18"))


class TestOutputs:
    def test_a_dac_holds_what_its_code_gives(self):
        driver = board()
        play(writing(driver, "dac1", 1.0), told(b" 0d10843\r"))
        assert driver.outputs == {"dac1": pytest.approx(843 * 0.001186523)}
        play(calling(driver, "set_dacs", volts0=0, volts1=4.86), told(b" 0D00004095\r"))
        assert driver.outputs == {"dac0": 0, "dac1": pytest.approx(4095 * 0.001186523)}

    def test_the_power_outputs_and_their_word_agree(self):
        driver = board()
        play(writing(driver, "power_all", 1), told(b" 0>5001\r"))
        play(writing(driver, "power2", True), told(b" 0W21\r"))
        assert driver.outputs == {"power0": True, "power1": False, "power2": True, "power3": False, "power_all": 5}
        pulse = calling(driver, "pulse_power", output=2, initial=True, final=False, duration=1)
        play(pulse, [*TIMER_IS_IDLE, *told(b" 0A210010002\r")])
        assert driver.outputs == {"power0": True, "power1": False, "power3": False}

    def test_a_direction_register_unsettles_the_direction(self):
        driver = board()
        play(writing(driver, "PB_dir", 1), told(b" 0=3001\r"))
        play(writing(driver, "K1", 255), told(b" 0p01255\r"))
        assert driver.outputs == {}

    def test_a_write_ends_pwm_and_a_pulse_is_refused_until_then(self):
        driver = board(pwm_unit=0.001)
        play(calling(driver, "pwm", output=0, on_time=0.01, off_time=0.02), told(b" 0w01010020\r"))
        with pytest.raises(WrongState, match="pwm_stop"):
            play(calling(driver, "pulse_power", output=0, initial=True, final=False, duration=1), [])
        play(writing(driver, "power0", False), told(b" 0w00000000\r", b" 0W00\r"))
        assert driver.outputs == {"power0": False}

    def test_a_write_ends_the_pid(self):
        driver = board()
        play(calling(driver, "pid_start", **OVEN), START_OVEN)
        assert driver.outputs == {"pid0_target": 300}
        play(writing(driver, "power0", False), told(STOP_PID0, b" 0w00000000\r", b" 0W00\r"))
        assert driver.outputs == {"power0": False}

    def test_take_over_ends_once_what_an_earlier_connection_left(self):
        driver = board()
        play(writing(driver, "power0", False, take_over=True), told(STOP_PID0, b" 0w00000000\r", b" 0W00\r"))
        play(writing(driver, "power0", True, take_over=True), told(b" 0W01\r"))
        play(writing(driver, "dac0", 0, take_over_pid=0), told(STOP_PID0, b" 0d00000\r"))
        play(writing(driver, "dac0", 0, take_over_pid=0), told(b" 0d00000\r"))
        assert driver.outputs == {"power0": True, "dac0": 0}


class TestPid:
    def test_a_target_needs_a_set_up(self):
        driver = board()
        with pytest.raises(WrongState, match="call pid_start first"):
            play(writing(driver, "pid0_target", 310), [])
        play(calling(driver, "pid_start", **OVEN), START_OVEN)
        play(writing(driver, "pid0_target", 310.0004), told(b" 0i010051223100000000000255\r"))
        assert driver.outputs == {"pid0_target": 310}

    def test_a_target_does_not_restart_a_pid_whose_stop_is_in_doubt(self):
        driver = board()
        play(calling(driver, "pid_start", **OVEN), START_OVEN)
        with pytest.raises(Silence):
            play(calling(driver, "pid_stop", pid=0), [(STOP_PID0, b"")])
        with pytest.raises(WrongState):
            play(writing(driver, "pid0_target", 310), [])

    def test_its_converter_serves_only_its_own_input_and_thermometers(self):
        driver = board()
        play(calling(driver, "pid_start", **OVEN), START_OVEN)
        for refused in (reading(driver, "ain8"), reading(driver, "ain9", gain=2)):
            with pytest.raises(WrongState, match="PID 0 is using converter AD1"):
                play(refused, [])
        assert play(reading(driver, "ain9"), [*told(b" 0c11\r"), (b" 0v100001\r", b" 03000000\r")]) == 3
        assert play(reading(driver, "temp10"), [(b" 0T1200001\r", b" 0293000\r")]) == 293

    def test_unless_it_is_known_not_to_disturb(self):
        driver = board(pid_disturbs=False)
        play(calling(driver, "pid_start", **OVEN), START_OVEN)
        assert play(reading(driver, "ain8"), [*told(b" 0c10\r"), (b" 0v100001\r", b" 03000000\r")]) == 3

    def test_a_refused_start_leaves_the_output_free(self):
        driver = board()
        with pytest.raises(Refused):
            play(calling(driver, "pid_start", **OVEN), [START_OVEN[0], (START_OVEN[1][0], b" 0105!\r")])
        assert play(calling(driver, "pwm_stop", output=0), told(b" 0w00000000\r")) is None


class TestTimer:
    def test_a_move_from_an_earlier_connection_is_noticed(self):
        with pytest.raises(WrongState, match="call stop"):
            play(calling(board(), "move", steps0=1), [*steps(900), NO_ITERATIONS, *steps(800), NO_ITERATIONS])

    def test_stop_ends_a_move_even_if_its_first_ack_is_lost(self):
        script = [(b" 0M\r", b""), *steps(900), *told(b" 0x0000000000000000000000\r"), *NO_STEPS]
        with pytest.raises(Silence):
            play(calling(board(), "stop"), script)

    def test_stop_fails_if_the_motors_run_on(self):
        script = [*told(b" 0M\r"), *steps(900), *told(b" 0x0000000000000000000000\r"), *steps(800), *steps(700)]
        with pytest.raises(Refused, match="still run"):
            play(calling(board(), "stop"), script)

    def test_a_calibration_ends_on_its_switch_even_if_the_count_is_not_cleared(self):
        on_switch = (b" 0o\r", b" 0004\r")
        script = [*TIMER_IS_IDLE, *told(b" 0C0000000090000000000000004000\r"), *steps(70) * 2, on_switch, on_switch]
        assert play(calling(board(), "calibrate", steps0=900, inputs0=4), script) == {"found0": True, "found1": False}

    def test_a_command_that_is_closed_lets_go_of_the_timer(self):
        driver = board()
        move = calling(driver, "move", steps0=5)
        assert isinstance(next(move), Exchange)
        with pytest.raises(WrongState, match="the timer is in use for a move"):
            play(calling(driver, "move"), [])
        move.close()
        assert play(calling(driver, "move"), [*TIMER_IS_IDLE, *told(b" 0x0000000000000000000000\r")]) is None

    def test_a_waveform_that_goes_round_again_is_ended(self):
        start = told(b" 0r10000000002000000\r", b" 0f00000000100000001\r")
        script = [*TIMER_IS_IDLE, NO_ITERATIONS, *start, (b" 0N\r", b" 000099\r"), *told(b" 0M\r")]
        assert play(calling(board(), "generate", volts=[0], period=0.001), script) is None


class TestBlocks:
    def test_a_write_is_cut_to_the_line_buffer(self):
        script = told(b" 0r00001000005001002003004005\r", b" 0r00001500001006\r")
        assert play(calling(board(), "ram_write", bank=0, address=10, data=[1, 2, 3, 4, 5, 6]), script) is None

    def test_a_read_goes_in_pieces_of_a_tenth_of_a_second(self):
        script = [(b" 0E000100000016\r", b" 0001\r" * 16), (b" 0E000116000001\r", b" 0002\r")]
        assert play(calling(board(), "eeprom_read", address=100, count=17), script) == {"data": (1,) * 16 + (2,)}

    def test_a_line_beyond_a_byte_is_damage(self):
        with pytest.raises(Garbled):
            play(calling(board(), "spi_read", device=0, count=1), [(b" 0U000001\r", b" 0256\r")])

    def test_spi_is_split_only_when_allowed(self):
        script = told(b" 0u200006009009009009009009\r", b" 0u200001009\r")
        assert play(calling(board(), "spi_write", device=2, data=[9] * 7, split=True), script) is None

    def test_spi_counts_as_in_the_examples(self):
        driver = board(spi_counts="example")
        assert play(calling(driver, "spi_read", device=1, count=1), [(b" 0U10001\r", b" 0233\r")]) == {"data": (233,)}
        script = [(b" 0~100004001002003004\r", b" 0233\r" * 4)]
        assert play(calling(driver, "spi_transfer", device=1, data=[1, 2, 3, 4]), script) == {"received": (233,) * 4}

    RAW = b"\r 0\xff\x00\x01\x02"

    @pytest.mark.parametrize(
        ("act", "script", "result"),
        [
            (call("ram_read", bank=1, address=0, count=7), [(b" 0R@10000000007\r", RAW)], {"data": tuple(RAW)}),
            (call("ram_read", bank=1, address=0, count=1), [(b" 0R10000000001\r", b" 0032\r")], {"data": (32,)}),
            (call("eeprom_read", address=0, count=7), [(b" 0E@000000000007\r", RAW)], {"data": tuple(RAW)}),
            (call("spi_read", device=1, count=7), [(b" 0U@100007\r", RAW)], {"data": tuple(RAW)}),
            (
                call("ram_write", bank=1, address=0, data=RAW),
                [(b" 0r@10000000007\r", ACK), (RAW + FENCE[0], FENCE[1])],
                None,
            ),
            (
                call("eeprom_write", address=0, data=RAW),
                [(b" 0e@000000000007\r", ACK), (RAW + FENCE[0], ACK + FENCE[1])],
                None,
            ),
            (call("spi_write", device=1, data=RAW), [(b" 0u@100007\r", ACK), (RAW + FENCE[0], FENCE[1])], None),
            (call("spi_transfer", device=1, data=RAW), [(b" 0~@1007\r", ACK), (RAW, bytes(7))], {"received": (0,) * 7}),
        ],
    )
    def test_the_binary_forms(self, act, script, result):
        assert play(act(board(binary=True)), script) == result

    def test_raw_data_never_follow_a_lost_ack(self):
        with pytest.raises(Silence):
            play(
                calling(board(binary=True), "ram_write", bank=0, address=0, data=b" 0W01\r"),
                [(b" 0r@00000000006\r", b""), (b"\xff" * 6, b"")],
            )
