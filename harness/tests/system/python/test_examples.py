"""The PyVISA example on a bench with no bridge. A display and a lamp decide what a meter on loopback reads."""

import shutil
import socketserver
import threading
import zlib
from pathlib import Path

from support import Case, named

EXAMPLES = Path(__file__).resolve().parents[3] / "python/examples"
# The operator switches the board on and off.
ENTER = "\n" * 4


class Meter(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.connections += 1
        for line in self.rfile:
            replies = {b"*IDN?": "Loopback,Meter,1,1", b"MEAS:CURR:DC?": f"{self.server.amperes():+.8E}"}
            self.wfile.write(replies[line.strip()].encode() + b"\n")


class Example(Case):
    def setUp(self):
        super().setUp()
        shutil.copytree(EXAMPLES, self.folder, dirs_exist_ok=True)
        self.white, self.contrast = 600, 1000
        self.meter = self.enterContext(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Meter))
        self.meter.connections, self.meter.amperes, self.meter.daemon_threads = 0, self.amperes, True
        threading.Thread(target=self.meter.serve_forever, args=[0.05], daemon=True).start()
        self.addCleanup(self.meter.shutdown)
        lamp = str(self.folder / "lamp")
        fixture = {
            "format": 1,
            "station": "desk",
            "hardware": "attached",
            "display": {"command": ["cp", "{file}", str(self.folder / "shown.png")], "size": [8, 8]},
            "light": {"program": {"on": ["touch", lamp], "off": ["rm", "-f", lamp]}},
        }
        self.write("f.yaml", fixture)

    def amperes(self):
        shown = self.folder / "shown.png"
        if not (self.folder / "lamp").exists() or not shown.exists():
            return 0
        # The first pixel of a PNG follows its row's filter byte, and no filter changes it.
        level = zlib.decompressobj().decompress(shown.read_bytes().split(b"IDAT")[1], 2)[1]
        return 1e-8 * self.white * (level / 255 + 1 / self.contrast)

    def run_unit(self, status=0):
        address = f"meter=TCPIP::127.0.0.1::{self.meter.server_address[1]}::SOCKET"
        unit = ["--device", "DLP470NE", "--fixture", "f.yaml", "--serial", "A1", "--set", address]
        run = self.dmdhil("run", "brightness.yaml", *unit, typed=ENTER, status=status)
        self.assertFalse((self.folder / "lamp").exists(), "the light was left on")
        return run

    def test_a_bright_unit_passes_on_one_connection(self):
        steps = self.run_unit()["steps"]
        self.assertAlmostEqual(named(steps, "white")["measurements"][0]["value"], 600.6)
        self.assertAlmostEqual(named(steps, "black")["measurements"][0]["max"], 600.6 / 500)
        self.assertEqual((named(steps, "flicker")["verdict"], self.meter.connections), ("not_measured", 1))

    def test_a_unit_near_its_limit_gets_the_longer_test(self):
        self.white = 450
        run = self.run_unit()
        self.assertEqual(named(run["steps"], "flicker")["verdict"], "pass")
        readings = (self.folder / run["report"]).with_name("attachments") / "1-flicker.csv"
        self.assertEqual(len(readings.read_text().splitlines()), 21)

    def test_a_poor_contrast_fails_also_when_the_run_is_resumed_just_before_it(self):
        self.contrast = 400
        run = self.run_unit(status=1)
        self.assertRegex(run["reason"], r"black: lux 1\.5 lx \(limit ≤ 1\.203 lx\)")

        # In the dark, black would read 0 lx and pass.
        journal = (self.folder / run["report"]).with_name("journal.jsonl")
        journal.write_bytes(journal.read_bytes().split(b'"name":"black"')[0])
        journal.with_name("seal.json").unlink()
        (self.folder / "shown.png").unlink()
        resumed = self.dmdhil("resume", run["run_id"], "--serial", "A1", typed=ENTER, status=1)
        self.assertEqual(resumed["reason"], run["reason"])

    def test_a_meter_that_is_off_is_an_error_of_the_station(self):
        self.meter.shutdown()
        self.meter.server_close()
        self.assertIn("meter.py: ", self.run_unit(status=3)["reason"])
