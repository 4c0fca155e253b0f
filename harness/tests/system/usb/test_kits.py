"""The kits through the kernel's own drivers: the DLPC900 on usbhid and hidraw, the DLPC3479 on i2c-tiny-usb and i2c-dev."""

import glob
import json
import os
from pathlib import Path

from station import Station, until

BENCH = Path(__file__).resolve().parents[4] / "fixtures/bench"
SELF_TEST = [{"use": "power-up"}, {"use": "bist"}, {"use": "power-down"}]


def adapter():
    nodes = Path("/sys/class/i2c-dev").iterdir()
    return next((f"/dev/{it.name}" for it in nodes if "i2c-tiny-usb" in (it / "name").read_text()), None)


def measured(run, name):
    return next(each for step in run["steps"] for each in step["measurements"] if each["name"] == name)


class Kits(Station):
    def plug_kit(self, device, is_there, *faults):
        kit = self.simulate(BENCH / f"stations/{device}.yaml", *faults, device=device)
        self.assertEqual(kit.ask("plug"), "plugged")
        until(is_there, "the kernel has a driver on the kit")
        return kit

    def fixture(self, controller, **board):
        path = self.folder / "kit.yaml"
        sections = {"board": {"stays_on": True, "start_up": "100 ms", **board}, "controller": controller}
        path.write_text(json.dumps({"format": 1, "station": "guest", "hardware": "attached", **sections}))
        return path

    def test_a_dlpc900_over_hid(self):
        # Standby is not waited for here, so the twin is still on its way into it when it is woken.
        shipped = (BENCH / "maps/dlpc900.yaml").read_text()
        (self.folder / "map.yaml").write_text(shipped.replace("takes: 123 s", "takes: 1 s"))
        fixture = self.fixture({"map": "map.yaml", "usb": "usb:0451:c900:SIM-KIT"})
        on_kit = ["--device", "DLP6500", "--fixture", fixture]
        self.assertIn("no USB device 0451:c900", json.dumps(self.result(self.start("doctor", *on_kit), 3)))

        kit = self.plug_kit("DLP6500", lambda: glob.glob("/dev/hidraw*"))
        run = self.result(self.start_suite(*SELF_TEST, fixture=fixture, device="DLP6500"), 0)
        self.assertEqual((run["simulated"], measured(run, "dmd.id")["verdict"]), (False, "pass"))
        self.assertEqual(kit.ask("shown"), "nothing")

        self.result(self.start("controller", "--show", "marks", *on_kit), 0)
        self.assertEqual(kit.ask("shown"), "checkerboard of 116 × 114, 0 odd")
        self.assertEqual(kit.ask("misuse"), "[]")

        for node in glob.glob("/dev/hidraw*"):
            os.chmod(node, 0)
        self.assertIn("udev/rules.d", json.dumps(self.result(self.start_without_permission("doctor", *on_kit), 3)))

    def test_a_dlpc3479_over_i2c(self):
        kit = self.plug_kit("DLP4710", adapter, "lane-jitter")
        fixture = self.fixture({"map": "dlpc3479", "i2c": 0x1B}, i2c_adapter=adapter())
        run = self.result(self.start_suite(*SELF_TEST, fixture=fixture, device="DLP4710"), 1)
        verdicts = [measured(run, name)["verdict"] for name in ["dmd.id", "training.failed", "training.margin_taps"]]
        self.assertEqual(verdicts, ["pass", "pass", "fail"])

        self.result(self.start("controller", "--show", "white", "--device", "DLP4710", "--fixture", fixture), 0)
        self.assertEqual(kit.ask("shown"), "white, 0 odd")

        fixture = self.fixture({"map": "dlpc3479", "i2c": 0x1D, "timeout": "1 s"}, i2c_adapter=adapter())
        run = self.result(self.start_suite(*SELF_TEST, fixture=fixture, device="DLP4710"), 3)
        self.assertIn("does not answer", run["reason"])
