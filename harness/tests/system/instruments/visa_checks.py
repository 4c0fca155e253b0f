"""dmdhil and PyVISA load the same VISA library, and ask its meters the same things."""

import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path
from unittest import mock

from checks import ECHO, LONG, UNANSWERED, VOLTS
from pyvisa import constants
from pyvisa.ctwrapper import IVIVisaLibrary

GPIB = "GPIB0::5::INSTR"


class Library(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.library, self.log = self.folder / "libvisa.so", self.folder / "log"
        source = Path(__file__).with_name("visa.c")
        subprocess.run(["cc", "-shared", "-fPIC", "-o", self.library, source], check=True)
        self.enterContext(mock.patch.dict(os.environ, VISA_LOG=str(self.log), LD_LIBRARY_PATH=str(self.folder)))

    def dmdhil(self, address, status, steps=(VOLTS, ECHO), **variables):
        fixture = dict(format=1, station="a", hardware="attached", instruments=dict(meter=dict(address=address)))
        (self.folder / "fixture.yaml").write_text(json.dumps(fixture))
        (self.folder / "suite.yaml").write_text(json.dumps(dict(suite="meter", steps=steps)))
        line = "run suite.yaml --serial A1 --fixture fixture.yaml --device DLP470NE".split()
        options = dict(cwd=self.folder, env=os.environ | variables, capture_output=True, text=True, timeout=120)
        done = subprocess.run([os.environ["DMDHIL"], *line], **options)
        self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        return done.stdout + done.stderr

    def calls(self):
        lines = self.log.read_text().splitlines()
        self.log.unlink()
        return lines

    def test_gpib_as_pyvisa_does_it(self):
        self.dmdhil(GPIB, 0)
        ours, visa = self.calls(), IVIVisaLibrary(str(self.library))
        meter, _ = visa.open(visa.open_default_resource_manager()[0], GPIB)
        visa.set_attribute(meter, constants.VI_ATTR_TERMCHAR_EN, True)
        replies = []
        for command in ["*IDN?", "MEAS:VOLT?", f"ECHO? {LONG}"]:
            visa.write(meter, f"{command}\n".encode())
            reply, status = b"", constants.StatusCode.success_max_count_read
            with visa.ignore_warning(meter, status):
                while status == constants.StatusCode.success_max_count_read:
                    piece, status = visa.read(meter, 1000)
                    reply += piece
            replies.append(reply.decode().strip())
        visa.close(meter)
        self.assertEqual((replies, self.calls()), (["Loopback,Meter,17,1.0", "+3.30E+00", LONG], ours))

    def test_a_usb_instrument_that_dmdhil_cannot_take_itself(self):
        if Path("/sys/bus/usb/devices").exists():
            self.skipTest("this computer has USB, on which dmdhil finds no such device to hand to VISA")
        self.dmdhil("usb:1ab1:09c4:DM3R2", 0)
        self.assertEqual(self.calls()[0], "lock USB0::0x1AB1::0x09C4::DM3R2::INSTR")
        self.assertIn("several USB devices match", self.dmdhil("usb:1ab1:09c4", 3))
        self.assertIn("no USB", self.dmdhil("usb:1ab1:0e11", 3))

    def test_a_line_that_nobody_asked_for_is_not_the_next_reply(self):
        self.dmdhil(GPIB, 0, VISA_CHATTY="1")

    def test_troubles_are_named(self):
        self.assertIn("did not answer `NOTHING?`", self.dmdhil(GPIB, 3, [UNANSWERED]))
        self.assertIn("No such resource", self.dmdhil("visa:Meter9", 3))
        self.assertIn("The resource is locked", self.dmdhil(GPIB, 3, VISA_LOCKED="1"))
        self.assertIn("is no VISA library", self.dmdhil(GPIB, 3, DMDHIL_VISA="libm.so.6"))

    def test_the_library_can_be_named(self):
        named = str(self.library.rename(self.folder / "mine.so"))
        self.assertIn("none is installed", self.dmdhil(GPIB, 3))
        self.dmdhil(GPIB, 0, DMDHIL_VISA=named)


if __name__ == "__main__":
    unittest.main()
