"""Records what the first release wrote and answered, for `promises.rs`. Usage: record.py BINARY

BINARY is built from commit e7285e2. `desk.tar.gz` becomes the folder of a user of it: YAML files, a store, a
station that has stopped, and a soak that was killed. The `.jsonl` files have its answers in that folder.
"""

import contextlib
import json
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

HERE = Path(__file__).resolve().parent
BINARY = Path(sys.argv[1]).resolve()
# Journals have the full paths of their files. The tests put their own folder in place of this one.
DESK = Path("/tmp/desk")
DEVICE = "--device DLP3020-Q1"

FILES = {
    "short.yaml": """\
suite: short
version: 2
bins: { pass: 1, leaky: 20 }
steps:
  - use: power-up
    limits: { VBIAS.current: { marginal: 5 % } }
    bin: leaky
""",
    "life.yaml": """\
suite: life
parameters: { hours: 2 h }
steps:
  - use: power-up
  - use: thermal-soak
    with: { temperature: 60 °C, duration: $hours, every: 2 min, read_every: 30 min }
    steps: [{ use: supply-currents }]
""",
    "outliers.yaml": """\
suite: short
steps:
  - include: short.yaml
  - { use: part-average, with: { limits: pat.yaml } }
""",
    "line.yaml": """\
format: 1
station: line-1
hardware: sim
bridge: {}
line: { socket: A, retests: 0, consecutive_failures: 2, socket_life: 5, hook: [sh, hook.sh] }
""",
    "hook.sh": "test -e factory-is-up && cat >>delivered.jsonl\n",
    "tester.csv": "serial,lot,device,VDD,IDD\nunit,,,V,A\nmin,,,1.71,\nmax,,,1.95,0.14\n"
    + "".join(f"T{n},L0,DLP3944-Q1,{1.79 + n % 7 / 200:.3f},{0.1 + n % 5 / 90:.4f}\n" for n in range(40)),
    "study.csv": "part,operator,value\n"
    + "".join(f"{n % 5},{n // 5 % 3},{n % 5 + n * 7 % 11 / 50:.2f}\n" for n in range(30)),
}

# These only read what is stored, so each value of their answers must stay.
SAME_VALUES = [
    "runs --lot L1",
    "runs --lot L0",
    "report --lot L0 --out pages",
    "report --lot L1 --out pages",
    "compare --lot L1 --baseline A --candidate B --min-units 2",
    "stats gauge study.csv --part part --by operator --value value",
    "stats capability study.csv --value value --subgroup part --min -1 --max 6",
    "calc temperature --device DLP470NE --ceramic 55 --lumens 4000",
    "calc density --device DLP781NE --incident 80W --overfill 16.3% --band uv=0.00017",
    "calc overfill --device DLP781NE --incident 80W --on-aperture 0.312% --lit 25%",
    "calc duty --gray 40% --gamma 2.2",
]
# Of these, each key and the exit status must stay.
SAME_KEYS = [
    "verify",
    "devices",
    "devices DLP3020-Q1",
    "suites",
    "completions bash",
    f"faults {DEVICE}",
    f"init new {DEVICE}",
    *(f"check {name}.yaml" for name in "suite fixture real-bench profile map template line life".split()),
    "run suite.yaml --device profile.yaml --fixture fixture.yaml --serial N1",
    f"run outliers.yaml {DEVICE} --fixture sim --serial A1 --lot L2 --operator day --board-rev A",
    f"run short.yaml {DEVICE} --fixture sim --serial N2 --inject vbias-overcurrent",
    f"run short.yaml {DEVICE} --fixture sim --serial N3 --inject lid-open",
    f"batch run life.yaml {DEVICE} --fixture sim --serial N4 --serial N5 --set hours=30min",
    "evidence --suite life --activation-energy 0.7eV --mission 65=6000h",
    "stats pat --device DLP3944-Q1 --lot L0 --out again.yaml",
    *(f"export --lot L1 --format {kind} --out lot.{kind}" for kind in ["stdf", "junit", "csv", "parquet"]),
    "import lot.stdf --store office",
    "import tester.csv",
    "sync central",
    "compact central",
    "inspect rails.csv",
    "check-power rails.csv --device DLP470NE --map CH1=VCC,CH2=VOFFSET,CH3=VBIAS,CH4=VRESET",
    f"check-timing bus.csv {DEVICE} --map CH1=DCLK,CH2=DATA",
    "patterns --device DLP470NE --solid-only --out patterns",
    "flash --fixture sim",
    f"doctor --fixture sim {DEVICE}",
    f"controller status {DEVICE} --fixture sim",
    f"chamber {DEVICE} --fixture sim",
    f"campaign {DEVICE} --only flash --healthy 0",
    "run nothing --device DLP470NE --fixture sim --serial N6",
]
ORDERS = [
    {"order": "release"},
    {"order": "replaced", "socket": "A"},
    {"order": "scan", "socket": "A", "barcode": "W1"},
    {"order": "answer", "socket": "A", "question": 7, "text": "yes"},
    {"order": "start", "socket": "A"},
    {"order": "abort", "socket": "A"},
]


def dmdhil(line, check=False, **options):
    done = subprocess.run([BINARY, *line.split()], cwd=DESK, capture_output=True, text=True, **options)
    assert done.returncode == 0 or not check, done.stderr
    return done


def start(line):
    return subprocess.Popen([BINARY, *line.split()], cwd=DESK, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def wait_for(condition):
    for _ in range(6000):
        with contextlib.suppress(OSError):
            if found := condition():
                return found
        time.sleep(0.01)
    raise TimeoutError


def keys(value, path=""):
    """Each place in a document that has a value, with its type."""
    if isinstance(value, dict):
        return {key for name, inner in value.items() for key in keys(inner, f"{path}/{name}")}
    if isinstance(value, list):
        return {key for inner in value for key in keys(inner, f"{path}/*")}
    kind = {bool: "boolean", str: "string"}.get(type(value), "number")
    return set() if value is None else {f"{path} {kind}"}


def captures():
    def ramp(time, start, stop):
        return max(0, min(1, (time - start) / 2, (stop - time) / 2))

    rails = [(1.8, 2, 46), (10, 8, 38), (18, 14, 32), (-14, 14, 32)]
    rows = [[n / 1e4, *(round(volts * ramp(n / 10, *on), 3) for volts, *on in rails)] for n in range(500)]
    yield "rails.csv", [["time", "CH1", "CH2", "CH3", "CH4"], *rows]

    def square(step, period):
        return 0.1 + 1.6 * max(0, min(1, 0.5 + (period / 4 - abs(step % period - period / 2)) / 4))

    rows = [[f"{n * 2}e-10", round(square(n, 64), 2), round(square(n + 16, 256), 2)] for n in range(1000)]
    yield "bus.csv", [["time", "CH1", "CH2"], *rows]


def fill_desk():
    DESK.mkdir()
    for name, text in FILES.items():
        (DESK / name).write_text(text)
    for name, rows in captures():
        (DESK / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    dmdhil(f"init {DEVICE}", check=True)
    shutil.rmtree(DESK / "schemas")
    printed = {"profile": "devices DLP3020-Q1 --yaml", "map": "controller --print-map dlpc8445"}
    for name, line in (printed | {"template": "controller --print-map dlpc4430"}).items():
        (DESK / f"{name}.yaml").write_text(dmdhil(line, check=True).stdout)

    for serial in ["A1", "A2", "B1", "B2"]:
        dmdhil(f"run short.yaml {DEVICE} --fixture sim --serial {serial} --lot L1 --board-rev {serial[0]}", check=True)
    dmdhil("import tester.csv", check=True)
    dmdhil("compact", check=True)
    for n in range(30):
        dmdhil(f"run short.yaml {DEVICE} --fixture sim --serial A{n} --store many", check=True)
    dmdhil(f"stats pat {DEVICE} --measurement current --out pat.yaml --store many", check=True)
    shutil.rmtree(DESK / "many")
    faults = "--inject vbias-overcurrent@S2 --inject vbias-overcurrent@S3"
    shift = dmdhil(f"station short.yaml {DEVICE} --fixture line.yaml --terminal {faults}", input="S1\nS2\nS3\n")
    assert shift.returncode == 3, shift.stderr

    before = set(DESK.glob("results/runs/*"))
    soak = start(f"run life.yaml {DEVICE} --fixture fixture.yaml --serial SOAK --sim-speed 600")
    folder = wait_for(lambda: set(DESK.glob("results/runs/*")) - before).pop()
    wait_for(lambda: (folder / "journal.jsonl").read_text().count('"method":"supply-currents"') == 2)
    time.sleep(1.5)
    soak.kill()
    soak.wait()


def flags(command=()):
    """Each command's options, and the words that its options and arguments take."""
    text = dmdhil(" ".join([*command, "-h"]), check=True).stdout
    choices = re.findall(r"\[possible\s+values:([^\]]*)\]", text)
    yield " ".join(command), re.findall(r"(?m)^ +(?:-\w, )?(--[\w-]+)", text) + re.findall(r"[\w-]+", " ".join(choices))
    listed = text.partition("Commands:\n")[2].partition("\n\n")[0]
    for name in re.findall(r"(?m)^  (?!help)([a-z-]+)", listed):
        yield from flags([*command, name])


def file_keys(root, schema, path="", within=()):
    """As `dmdhil reference` names them."""
    if not isinstance(schema, dict):
        return
    if (place := schema.get("$ref")) and place not in within:
        yield from file_keys(root, root["$defs"][place.split("/")[-1]], path, (*within, place))
    for form in schema.get("anyOf", []) + schema.get("oneOf", []):
        yield from file_keys(root, form, path, within)
    for name, inner in schema.get("properties", {}).items():
        yield f"{path}.{name}".lstrip(".")
        yield from file_keys(root, inner, f"{path}.{name}", within)
    for key, step in [("items", "[]"), ("additionalProperties", ".NAME")]:
        yield from file_keys(root, schema.get(key), path + step, within)


def all_file_keys():
    for kind in ["suite", "fixture", "profile", "command-map"]:
        schema = json.loads(dmdhil(f"schema {kind}", check=True).stdout)
        yield kind, sorted(set(file_keys(schema, schema)))
        for case in schema["$defs"].get("Step", {}).get("allOf", []) if kind == "suite" else []:
            method, options = case["if"]["properties"]["use"]["const"], case["then"]["properties"]["with"]
            yield method, sorted(set(file_keys(schema, options)))


def routes():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    station = start(f"station short.yaml {DEVICE} --fixture line.yaml --listen {address}")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(route, order=None):
        body = order and json.dumps(order).encode()
        request = urllib.request.Request(f"http://{address}{route}", body, {"Content-Type": "application/json"})
        try:
            return 200, json.load(opener.open(request))
        except urllib.error.HTTPError as refusal:
            return refusal.code, json.load(refusal)

    try:
        wait_for(lambda: ask("/api/state"))
        for order in ORDERS:
            status, _ = ask("/api/orders", order)
            state = wait_for(lambda: (it := ask("/api/state")[1])["sockets"][0]["phase"] != "testing" and it)
            yield {"order": order, "status": status, "state": sorted(keys(state))}
    finally:
        station.terminate()
        station.wait()


def answer(line):
    done = dmdhil(f"{line} --json")
    document = json.loads(done.stdout)
    assert done.returncode != 2 or "nothing" in line, document
    kept = {"values": document} if line in SAME_VALUES else {"keys": sorted(keys(document))}
    return {"line": line, "status": done.returncode} | kept


def save(name, lines):
    (HERE / name).write_text("".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines))


try:
    fill_desk()
    shutil.make_archive(HERE / "desk", "gztar", DESK)
    save("routes.jsonl", routes())
    shutil.rmtree(DESK)
    shutil.unpack_archive(HERE / "desk.tar.gz", DESK)
    save("answers.jsonl", map(answer, SAME_VALUES + SAME_KEYS))
    save("flags.jsonl", flags())
    save("keys.jsonl", all_file_keys())
finally:
    shutil.rmtree(DESK)
