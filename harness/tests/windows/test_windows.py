"""What a station does in a day, with the build for Windows."""

import json
import os
import re
import shutil
import urllib.request
from pathlib import Path
from types import SimpleNamespace

from supply import Dp832

TWIN = "--device DLP3020-Q1 --fixture sim"
FIRST_RELEASE = Path(__file__).parents[1] / "cli/first-release/desk.tar.gz"
SOAK = """\
suite: life
steps:
  - use: power-up
  - use: thermal-soak
    with: { temperature: 60 °C, duration: 2 h, every: 2 min, read_every: 30 min }
    steps: [{ use: supply-currents }]
"""


def line_fixture(**line):
    return {"format": 1, "station": "линия", "hardware": "sim", "bridge": {}, "line": line}


def journals(desk):
    return "".join(it.read_text() for it in desk.folder.glob("results/runs/*/journal.jsonl"))


def test_the_main_job(desk):
    run = desk.json("run production --device DLP3944-Q1 --fixture sim --serial", "Проба 1/a:b")
    assert (run["verdict"], run["serial"]) == ("pass", "Проба 1/a:b")
    assert "Проба 1" in desk.read(f"results/runs/{run['run_id']}/report.html")
    bad = desk.json(f"run line-screen {TWIN} --serial B --inject bright-mirrors", status=1)
    assert "bright" in bad["reason"]
    assert desk.json("report")["runs"] == desk.json("verify")["runs"] == 2
    desk.json("export --format stdf --out", "партия 1.stdf")
    assert desk.json("import --store office", "партия 1.stdf")["added_runs"] == 2


def test_a_killed_soak_raises_its_alarm_and_resumes(desk):
    desk.write("ресурс.yaml", SOAK)
    desk.write("alarm.bat", "@append alarms.jsonl\n")
    desk.write(
        "oven.yaml",
        line_fixture(alarm=[".\\alarm.bat"]) | {"chamber": {"model": "espec", "address": "serial:COM3@9600"}},
    )
    soak = desk.start("run ресурс.yaml --device DLP3020-Q1 --fixture oven.yaml --serial A1 --sim-speed 400")
    desk.wait_for(lambda: '"method":"supply-currents"' in journals(desk))
    (running,) = desk.json("status")["runs"]
    desk.json(f"resume {running['run_id']}", status=3)
    soak.kill()
    desk.wait_for(lambda: "runner_died" in desk.read("alarms.jsonl"))
    assert desk.json("runs")["runs"][0]["verdict"] == "interrupted"
    run = desk.json(f"resume {running['run_id']}")
    read_points = [it["verdict"] for it in run["steps"] if it["method"] == "supply-currents"]
    assert read_points.count("pass") == 4
    desk.json("verify")


def test_the_guard_switches_the_supply_off_after_a_kill(desk):
    supply = Dp832(SimpleNamespace(ohms=60, feed=lambda volts: None))
    output = {"address": supply.address, "channel": 1, "voltage": "12 V", "current_limit": "1 A"}
    bench = {"format": 1, "station": "lab", "hardware": "attached", "supply": output, "board": {"start_up": "100 ms"}}
    desk.write("lab.yaml", bench)
    desk.write(
        "long.yaml", {"suite": "long", "steps": [{"use": "power-up"}, {"use": "wait", "with": {"duration": "9 min"}}]}
    )
    run = desk.start("run long.yaml --device DLP470NE --fixture lab.yaml --serial A1")
    desk.wait_for(lambda: '"method":"wait"' in journals(desk))
    assert supply.outputs[1].on
    run.kill()
    desk.wait_for(lambda: not supply.outputs[1].on, 30)
    desk.wait_for(lambda: any(log.read_text() for log in desk.folder.glob("results/runs/*/guard.log")))
    assert supply.refused == []
    supply.close()


def test_sync_compact_and_pull_on_a_store_of_the_first_release(desk):
    shutil.unpack_archive(FIRST_RELEASE, desk.folder)
    desk.json(f"run short.yaml {TWIN} --serial W1")
    shared = "общая папка\\line 1"
    assert desk.json("sync", shared)["runs"] > 0
    assert desk.json("sync", shared)["runs"] == 0
    desk.json("compact", shared)
    desk.json("sync --pull --store office", shared)
    assert desk.json("verify --store office")["runs"] == desk.json("verify")["runs"] == 49


def test_the_station_tests_a_unit_and_its_hook_gets_the_result(desk):
    desk.write("to factory.bat", "@append delivered.jsonl\n")
    desk.write("line.yaml", line_fixture(hook=["./to factory.bat"], socket_life=9))
    desk.write("short.yaml", {"suite": "short", "steps": [{"use": "power-up"}]})
    desk.start("station short.yaml --device DLP3020-Q1 --fixture line.yaml --listen 127.0.0.1:0")
    address = desk.wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", desk.read("log")))[0]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(route, order=None):
        body = order and json.dumps(order).encode()
        return opener.open(urllib.request.Request(address + route, body, {"Content-Type": "application/json"})).read()

    serial = "A&echo x>injected"
    ask("/api/orders", {"order": "scan", "barcode": serial})
    desk.wait_for(lambda: desk.read("delivered.jsonl").endswith("\n"))
    result = json.loads(desk.read("delivered.jsonl"))
    assert (result["serial"], result["verdict"]) == (serial, "pass")
    desk.wait_for(lambda: json.loads(ask("/api/state"))["undelivered"]["results"] == 0)
    assert b"PASS" in ask(f"/reports/{result['run_id']}").upper()
    assert not (desk.folder / "injected").exists()


def test_a_program_step_is_a_batch_file(desk):
    desk.write("lux.bat", "@echo %1\n")
    step = {"use": "program", "with": {"command": ["./lux", "412"], "expect": {"name": "lux", "min": 400}}}
    desk.write("lux.yaml", {"suite": "lux", "steps": [step]})
    assert desk.json(f"run lux.yaml {TWIN} --serial A1")["steps"][1]["measurements"][-1]["value"] == 412


def test_photographs_are_kept_and_screened_again(desk):
    desk.json("init --device DLP3020-Q1")
    desk.write("fixture.yaml", re.sub(r"(?m)^camera:\n", "camera:\n  keep_frames: all\n", desk.read("fixture.yaml")))
    line = "run pixel-screening --device DLP3020-Q1 --fixture fixture.yaml --serial A1 --inject bright-mirrors"
    run = desk.json(line, status=1)
    again = desk.json("screen --device DLP3020-Q1", f"results\\runs\\{run['run_id']}\\frames\\1", status=1)
    assert again["defects"] and {it["kind"] for it in again["defects"]} == {"bright"}


def test_a_meter_is_asked_through_the_visa_library(desk, monkeypatch):
    monkeypatch.setitem(os.environ, "VISA_LOG", "visa.log")
    meter = {"meter": {"address": "GPIB0::5::INSTR"}}
    desk.write("lab.yaml", {"format": 1, "station": "lab", "hardware": "attached", "instruments": meter})
    query = {"instrument": "meter", "command": "MEAS:VOLT?", "expect": {"name": "volts", "min": "3 V"}}
    desk.write("volts.yaml", {"suite": "volts", "steps": [{"use": "query", "with": query}]})
    run = desk.json("run volts.yaml --device DLP470NE --fixture lab.yaml --serial A1")
    assert run["steps"][1]["measurements"][0]["value"] == 3.3
