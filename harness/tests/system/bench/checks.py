"""`dmdhil run production` with `hardware: attached`: no bridge, no command map and no twin."""

import os
import signal
import threading
import time
from dataclasses import replace

import pytest
from chamber import F4t
from lab import BOARD, LIGHT, Lab

FOUR_RAILS, FIVE_RAILS = "DLP470NE", "DLP3020-Q1"
STEPS = "connect power-up bist pixel-screen timing-margins supply-currents thermal-soak power-down".split()
# The manual's promise for the guard, in seconds.
GUARD_TIME = 5


@pytest.fixture
def build(tmp_path):
    """Builds the test's lab. Whatever the test does, no instrument may have had to refuse a command."""
    labs = []

    def build(device=FOUR_RAILS, **options):
        labs.append(Lab(tmp_path, device, **options))
        return labs[-1]

    yield build
    for lab in labs:
        lab.close()
        assert [it for each in lab.instruments for it in each.refused] == []


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"not within {seconds} s"
        time.sleep(0.01)


def measurements(result, step):
    return {it["name"]: it for each in result["steps"] if each["name"] == step for it in each["measurements"]}


def assert_off(lab):
    assert not any(output.on for output in lab.supply.outputs.values()), lab.supply.switched


def verdicts(result):
    """Without the corners of the rails, which this bench skips."""
    return [(it["name"], it["verdict"]) for it in result["steps"] if it["name"] != "timing-corners"]


def assert_passed(lab, result):
    assert verdicts(result) == [(it, "pass") for it in STEPS], result["reason"]
    assert result["verdict"] == "pass" and not result["simulated"]
    assert_off(lab)


def assert_stopped(result, verdict, step):
    wrong = [it for it in verdicts(result) if it[1] != "pass"]
    assert (result["verdict"], wrong[:1]) == (verdict, [(step, verdict)]), result["reason"]
    assert {it for _, it in wrong} == {verdict}
    assert (result["bin"] is None) == (verdict == "error")


def assert_failed(lab, result, step, measurement):
    assert_stopped(result, "fail", step)
    assert [name for name, it in measurements(result, step).items() if it["verdict"] == "fail"] == [measurement]
    assert_off(lab)


def assert_rails_were_read(lab, result):
    """To within 1 %, which needs the scope's offset of over 1 % to have been taken out."""
    read = measurements(result, "power-up")
    for rail, regulator in lab.board.regulators.items():
        assert read[f"{rail}.voltage"]["value"] == pytest.approx(regulator.volts, rel=0.01), rail


def test_a_pulled_supply_is_an_error_and_the_guard_switches_it_off_once_it_is_back(build):
    lab = build()
    lab.on_capture = lambda: setattr(lab.supply, "plugged_in", not lab.lamp.lit)
    assert_stopped(lab.run(), "error", "pixel-screen")
    assert lab.board.powered and lab.lamp.lit
    assert "safe to remove" not in lab.log()
    lab.supply.plugged_in = True
    wait_for(lambda: not lab.board.powered and not lab.lamp.lit, 30)


def test_a_good_board_passes_and_the_bench_is_called_limited(build):
    lab = build()
    result = lab.run()
    assert_passed(lab, result)
    assert "no bridge" in result["limited_bench"]
    assert measurements(result, "connect")["full_bench"]["verdict"] == "not_measured"
    with open(result["report"]) as report:
        assert "limited bench" in report.read().lower()
    assert "safe to remove" in lab.log()
    assert [it[1:] for it in lab.supply.switched] == [(BOARD, True), (LIGHT, True), (LIGHT, False), (BOARD, False)]

    assert_rails_were_read(lab, result)
    assert measurements(result, "power-up")["input.current"]["value"] == pytest.approx(0.2, abs=0.001)
    # VOFFSET reaches 9.5 V at 47.85 ms, and VBIAS leaves 1 V at 55.22 ms.
    assert measurements(result, "power-up")["offset_first"]["value"] == pytest.approx(7.37e-3, abs=0.1e-3)
    assert measurements(result, "timing-margins")["DATA.setup"]["value"] == pytest.approx(2.55e-9 / 4, abs=15e-12)
    assert measurements(result, "thermal-soak")["window.max"]["value"] == pytest.approx(23.7, abs=0.1)


def test_one_scope_serves_five_rails_and_the_bus_whatever_its_last_user_left(build):
    lab = build(FIVE_RAILS, one_scope=True)
    lab.scope.execute(":CHAN2:COUP AC;INV ON;:TIM:REF LEFT;POS 1;:TRIG:MODE GLIT;:WAV:FORM WORD;UNS OFF;:STOP")
    result = lab.run()
    assert_passed(lab, result)
    assert_rails_were_read(lab, result)
    assert measurements(result, "timing-margins")["DATA.setup"]["value"] == pytest.approx(12.8e-9 / 4, abs=0.1e-9)
    # No hookup has all five rails.
    assert "safe to remove" not in lab.log()


def test_the_light_needs_no_switch(build):
    lab = build()
    del lab.fixture["light"]
    lab.supply.outputs[LIGHT].load, lab.lamp.lit = None, True
    assert_passed(lab, lab.run())


@pytest.mark.parametrize(
    "device, rail, change, step, rule",
    [
        (FOUR_RAILS, "VBIAS", {"starts": 46}, "power-up", "offset_first"),
        (FOUR_RAILS, "VCC", {"stops": 9}, "power-down", "logic_last"),
        # Only the first hookup has VCC, and only the second has VREF.
        (FIVE_RAILS, "VCC", {"stops": 9}, "power-up", "logic_last"),
        (FIVE_RAILS, "VREF", {"starts": 50}, "power-up", "logic_first"),
    ],
    ids=["early VBIAS", "VCC falls first", "first hookup", "second hookup"],
)
def test_a_wrong_rail_order_fails(build, device, rail, change, step, rule):
    lab = build(device)
    lab.board.regulators[rail] = replace(lab.board.regulators[rail], **change)
    assert_failed(lab, lab.run(), step, rule)


def test_a_bright_mirror_fails(build):
    lab = build(FIVE_RAILS)
    lab.projector.stuck = {(300, 201): True}
    result = lab.run()
    assert_failed(lab, result, "pixel-screen", "bright")
    assert "column 300, row 201" in result["reason"]


def test_a_late_lane_fails(build):
    lab = build()
    lab.board.bus = replace(lab.board.bus, late=0.42)
    result = lab.run()
    assert_failed(lab, result, "timing-margins", "DATA.setup")
    assert measurements(result, "timing-margins")["DATA.setup"]["value"] == pytest.approx(217e-12, abs=15e-12)


@pytest.mark.parametrize(
    "one_scope, factor, rail, words",
    [
        (False, ":CHAN3:PROB 20", "VBIAS", "clipped"),
        (True, ":CHAN3:PROB 20", "VBIAS", "clipped"),
        (False, ":CHAN2:PROB 1", "VOFFSET", "a tenth"),
    ],
    ids=["clipped on a Rigol", "clipped on a Keysight", "too small"],
)
def test_a_wrong_probe_factor_is_an_error(build, one_scope, factor, rail, words):
    lab = build(one_scope=one_scope)
    lab.rail_scope.execute(factor)
    result = lab.run()
    assert_stopped(result, "error", "power-up")
    assert rail in result["reason"] and words in result["reason"]
    assert_off(lab)


@pytest.mark.parametrize(
    "name, step", [("scope", "timing-margins"), ("meter", "supply-currents"), ("rail_scope", "power-down")]
)
def test_a_pulled_instrument_is_an_error(build, name, step):
    lab = build()
    instrument = getattr(lab, name)
    lab.on_capture = lambda: setattr(instrument, "plugged_in", False)
    result = lab.run()
    assert_stopped(result, "error", step)
    assert instrument.address in result["reason"]
    assert_off(lab)


def test_sigkill_leaves_the_light_off_and_then_the_supply(build):
    lab = build()
    exposing, over = threading.Event(), threading.Event()

    def long_exposure():
        if lab.lamp.lit:
            exposing.set()
            over.wait(60)

    # The capture program outlives the run, and the guard must not wait for it.
    lab.on_capture = long_exposure
    lab.start()
    try:
        assert exposing.wait(120), lab.log()
        assert lab.board.powered and lab.lamp.lit
        before = len(lab.supply.switched)
        lab.process.kill()
        wait_for(lambda: not lab.board.powered, GUARD_TIME)
    finally:
        over.set()
    assert [it[1:] for it in lab.supply.switched[before:]] == [(LIGHT, False), (BOARD, False)]


def test_sigkill_of_the_whole_job_sets_a_heated_chamber_to_room_temperature(build):
    lab = build()
    lab.chamber = F4t(air=25.0)
    lab.fixture["chamber"] = {"model": "watlow-f4t-modbus", "address": lab.chamber.address, "ramp": "59 °C/min"}
    lab.start(soak="1h")
    wait_for(lambda: lab.chamber.air > 28 or lab.process.poll() is not None, 120)
    assert lab.board.powered, lab.log()
    os.killpg(lab.process.pid, signal.SIGKILL)
    wait_for(lambda: lab.chamber.air == 25 and not lab.board.powered, GUARD_TIME)


def test_an_operator_with_a_folder_camera_finds_two_dark_mirrors_side_by_side(build):
    lab = build()
    lab.projector.stuck = {(50, 60): False, (51, 60): False}
    photographs = lab.folder / "photographs"
    photographs.mkdir()
    lab.fixture["camera"] = {"source": {"folder": "photographs"}}
    lab.start()
    taken = 0
    while lab.process.poll() is None:
        if lab.log().count("Save a photograph in") > taken:
            taken += 1
            lab.projector.photograph(photographs / f"IMG_{taken:04}.tif")
        time.sleep(0.02)
    result = lab.finish()
    assert_failed(lab, result, "pixel-screen", "adjacent")
    assert "column 50, row 60" in result["reason"]
    assert f"{taken} of {taken}" in lab.log()
