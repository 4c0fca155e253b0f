"""Stands in for PyPI's `hidapi`, and hands each report to the twin's DLPC900 in the `usb-bridge` example."""

import json
import os
import subprocess
from pathlib import Path

FIXTURE = Path(__file__).parents[4] / "fixtures/bench/stations/DLP6500.yaml"
faults = []


def enumerate(vendor, product):
    return [{"product_string": "DLPC900", "path": b"twin"}] if (vendor, product) == (0x0451, 0xC900) else []


class device:
    def open_path(self, _path):
        command = [os.environ["DMDHIL_USB_BRIDGE"], "DLP6500", FIXTURE, *faults]
        self.twin = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def ask(self, line):
        print(line, file=self.twin.stdin, flush=True)
        return self.twin.stdout.readline().strip()

    def write(self, report):
        report_id, *on_the_wire = report
        assert report_id == 0
        assert self.ask(" ".join(["report", *map(str, on_the_wire)])) == "sent"

    def read(self, size, timeout_ms):
        return json.loads(self.ask("fetch"))[:size]

    def close(self):
        self.twin.communicate()
