"""Flashing through probe-rs's own CMSIS-DAP driver and nusb, as with a Raspberry Pi Debug Probe."""

from station import Station, instruments, interfaces, until


class Flash(Station):
    def blank(self, *faults):
        bridge = self.simulate("blank.yaml", *faults)
        self.assertEqual(bridge.ask("plug"), "plugged")
        until(lambda: interfaces() > bridge.interfaces_before, "the probe is there")
        self.assertEqual(instruments(), 0)

    def flash(self, status):
        return self.result(self.start("flash", "--fixture", "blank.yaml"), status)

    def test_a_blank_bridge_becomes_an_instrument_and_is_not_flashed_twice(self):
        self.blank()
        flashed = self.flash(0)
        self.assertEqual([flashed[key] for key in ("flashed", "bridge_answers", "simulated")], [True, True, False])
        self.assertFalse(self.flash(0)["flashed"])

        found = self.result(self.start("doctor"), 0)
        self.assertEqual([each["address"] for each in found["probes"]], ["usb:1209:0002:SIM-PROBE"])
        self.assertEqual([each["verdict"] for each in found["checks"]], ["pass"] * 3)

    def test_a_pulled_probe_is_an_error(self):
        self.blank("flash-probe-pulled")
        self.assertIn("broke off while programming", self.flash(3)["error"])
        self.assertEqual(instruments(), 0)

    def test_a_probe_without_permission_gets_its_udev_rule(self):
        self.blank()
        error = self.result(self.start_without_permission("flash", "--fixture", "blank.yaml"), 3)["error"]
        self.assertIn('ATTRS{idProduct}=="0002"', error)
