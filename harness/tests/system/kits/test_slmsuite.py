"""slmsuite's DLPC900 class, unchanged, drives the twin."""

import unittest

import hid
from slmsuite.hardware.slms.texasinstruments import DLPC900, PLM, DisplayMode

LAST_ERROR = 0x0100


class Slmsuite(unittest.TestCase):
    def connect(self, *faults):
        hid.faults[:] = faults
        kit = DLPC900()
        self.addCleanup(kit.close)
        return kit

    def raised(self, status):
        return {name for name, value in status.items() if value}

    def test_it_reads_each_status_as_the_fault_is_meant(self):
        for faults, flags in [
            ((), {"init_done"}),
            (("controller-init-error",), set()),
            (("sequencer-stalled",), {"init_done", "sequencer_error"}),
        ]:
            with self.subTest(faults):
                self.assertEqual(self.raised(self.connect(*faults).get_hardware_status()), flags)

    def test_its_whole_set_up_for_video_patterns_ends_with_a_running_sequence(self):
        kit = self.connect()
        self.assertEqual(kit.get_display_mode(), 1, "the guide's mode after reset is that of stored patterns")
        PLM._usb_pre_configure(kit, "hdmi", "single", None)
        PLM._usb_post_configure(kit, "hdmi", "single")
        self.assertEqual(kit.get_display_mode(), DisplayMode.VIDEO_PATTERN)
        self.assertEqual(self.raised(kit.get_main_status()), {"sequencer_running", "source_locked"})

        kit.stop_pattern()
        self.assertEqual(self.raised(kit.get_main_status()), {"source_locked"})
        self.assertEqual(kit._dev.ask("misuse"), "[]")

    def test_what_the_guide_forbids_is_refused_with_its_code(self):
        kit = self.connect()
        kit.set_display_mode(DisplayMode.VIDEO_PATTERN)
        self.assertEqual(kit._read_byte(LAST_ERROR), 5, "no video is locked")

        kit.set_display_mode(DisplayMode(3))
        kit.define_pattern(0, bitdepth=8)
        self.assertEqual(kit._read_byte(LAST_ERROR), 14, "slmsuite's 694 µs are too short for eight bits")
        kit.define_pattern(0, bitdepth=1)
        kit.configure_pattern_lut(1)
        self.assertEqual(kit._read_byte(LAST_ERROR), 0)
        kit.start_pattern()
        self.assertEqual(kit._read_byte(LAST_ERROR), 7, "no image has been loaded")
        self.assertFalse(kit.get_main_status()["sequencer_running"])
