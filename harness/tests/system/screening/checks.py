"""`dmdhil screen` on rendered photographs: what it must find, ignore and refuse."""

import os
import pathlib
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest

from render import DEVICES, Camera, Optics
from units import ROOT, Trial, patterns, photograph_and_screen, scattered, screen, seeded_mirrors, seeded_unit

SQUARE, DIAMOND = "small-square", "DLP3020-Q1"
# The least sampling and the most blur that are promised.
HARDEST = Optics(sampling=2.4, blur=1.0, rotation=2, keystone=(0.02, -0.02), distortion=0.01)
EMVA = pathlib.Path(ROOT, os.environ.get("DMDHIL_DATA", "../shared/data"), "camera")

layouts = pytest.mark.parametrize("device", [SQUARE, DIAMOND])
sets = pytest.mark.parametrize("solid", [False, True], ids=["full", "solid"])
real_sensors = pytest.mark.parametrize("sensor, bits", [("ccd12", 12), ("cmos8", 8)])
needs_emva = pytest.mark.skipif(not EMVA.is_dir(), reason=f"the EMVA 1288 frames are not in {EMVA}")


def assert_exact(trial):
    assert trial.exact, str(trial)


def assert_refused(result, words):
    assert result["verdict"] == "error" and words in result["reason"] and not result["defects"], result


@pytest.mark.parametrize(
    "device, seed",
    [(it, seed) for it in (SQUARE, DIAMOND) for seed in range(4)]
    + [("DLP3944-Q1", 1), ("DLP470NE", 2), ("DLP781NE", 3)]
    # Its checker patterns beat against the pixels.
    + [(DIAMOND, 1026)],
)
def test_a_seeded_unit_is_read_exactly(device, seed):
    assert_exact(Trial.of(*seeded_unit(device, seed)))


@layouts
@sets
def test_lines_and_blocks_are_one_finding_each(device, solid):
    _, columns, rows, _, _ = DEVICES[device]
    due = {
        ("dark", "row", 0, 41, columns, 1),
        ("dark", "column", 77, 0, 1, rows),
        ("dark", "block", 120, 100, 64, 48),
        ("bright", "block", 300, 150, 40, 30),
    }
    mirrors = {(x + i, y + j): kind for kind, _, x, y, width, height in due for i in range(width) for j in range(height)}
    result = photograph_and_screen(Camera(device, HARDEST, 1), mirrors, solid)
    keys = ("kind", "shape", "column", "row", "columns", "rows")
    assert {tuple(it[key] for key in keys) for it in result["defects"]} == due, result["reason"]
    assert result["verdict"] == "fail"


@layouts
@pytest.mark.parametrize("kind", ["bright", "dark"])
def test_a_stuck_outermost_row_does_not_shift_the_registration(device, kind):
    mirrors = {(column, 0): kind for column in range(DEVICES[device][1])} | {(200, 9): "dark"}
    result = photograph_and_screen(Camera(device, HARDEST, 2), mirrors)
    found = [(it["kind"], it["shape"], it["column"], it["row"]) for it in result["defects"]]
    assert found == [(kind, "row", 0, 0), ("dark", "mirror", 200, 9)], result["reason"]


@sets
@pytest.mark.parametrize("kind", ["bright", "dark"])
@pytest.mark.parametrize("first", [0, 102], ids=["edge", "inside"])
def test_a_stuck_sixteenth_of_the_rows_is_found(solid, kind, first):
    mirrors = {(column, row): kind for column in range(480) for row in range(first, first + 17)}
    result = photograph_and_screen(Camera(SQUARE, HARDEST, 2), mirrors, solid)
    if solid and first == 0 and kind == "bright":
        assert_refused(result, "the whole array is lit")
    else:
        found = [(it["kind"], it["row"], it["columns"], it["rows"]) for it in result["defects"]]
        assert found == [(kind, first, 480, 17)], result["reason"]


@layouts
@sets
@pytest.mark.parametrize("blur", [0.3, 1.0], ids=["moire", "soft"])
def test_bad_pixels_dust_and_moire_are_never_mirrors(device, solid, blur):
    optics = replace(HARDEST, blur=blur, fill=0.8, bad_pixels=300, dust=60, dust_sigma=(3, 8), dust_depth=0.55)
    camera = Camera(device, optics, 3)
    bright, dark = scattered(camera.random, device, 2)
    for place in (bright, dark):
        camera.shade(*place, sigma=10, depth=0.4)
    assert_exact(Trial.of(camera, {bright: "bright", dark: "dark"}, solid))


@pytest.mark.parametrize(
    "change, words",
    [
        (dict(white=1.3), "saturated"),
        (dict(white=8, bits=8), "saturated"),
        (dict(blur=2.5), "focus"),
        (dict(blur=6), "focus"),
        (dict(sampling=1.9), "undersampled"),
        (dict(sampling=1.0), "undersampled"),
        (dict(shift=(90, 0), frame=(1300, 800)), "cropped"),
        (dict(frame=(900, 500)), "cropped"),
        (dict(gamma=2.2), "gamma"),
        (dict(electrons=25, white=0.3), "noisy"),
    ],
    ids=str,
)
@sets
def test_unfit_frames_are_an_error_that_says_what_to_change(change, words, solid):
    assert_refused(photograph_and_screen(Camera(SQUARE, replace(HARDEST, **change), 4), {}, solid), words)


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    folder = tmp_path_factory.mktemp("good")
    Camera(SQUARE, HARDEST, 5).photograph({}, patterns(SQUARE), folder)
    assert screen(folder, SQUARE)["verdict"] == "pass"
    return folder


@pytest.mark.parametrize("index", range(12))
@pytest.mark.parametrize("spoil", ["stale", "noise", "moved"])
def test_no_single_wrong_frame_passes(good, tmp_path, index, spoil):
    files = sorted(shutil.copytree(good, tmp_path / "set").iterdir())
    frame, name = cv2.imread(str(files[index]), cv2.IMREAD_UNCHANGED), files[index].stem[3:]
    if spoil == "moved" and name in ("dark", "black", "gray10"):
        frame = np.full_like(frame, 4095)  # A shift hardly shows in these, so they are saturated instead.
    elif spoil == "moved":
        frame = np.roll(frame, 14, axis=1)
    elif spoil == "noise":
        frame = np.random.default_rng(index).integers(0, 3000, frame.shape, np.uint16)
    else:
        frame = cv2.imread(str(files[index - 1]), cv2.IMREAD_UNCHANGED)
    cv2.imwrite(str(files[index]), frame, [cv2.IMWRITE_TIFF_COMPRESSION, 1])
    assert_refused(screen(files[0].parent, SQUARE), "")


def test_photographs_of_another_device_are_an_error(good):
    assert_refused(screen(good, DIAMOND), "")


def emva_frames(sensor, kind):
    return [cv2.imread(str(it), cv2.IMREAD_UNCHANGED) for it in sorted(EMVA.glob(f"emva_{sensor}_{kind}_*.png"))]


class RealSensor(Camera):
    """Reads out with the dark frames, gain pattern and shot noise of a real sensor, tiled over the frame."""

    def __init__(self, device, optics, seed, sensor):
        super().__init__(device, replace(optics, gain_spread=0, bad_pixels=0), seed)
        self.darks, flats = (np.float32(emva_frames(sensor, kind)) for kind in ("dark", "flat"))
        flats -= self.darks.mean(axis=0)
        self.level = flats.mean()
        self.gain = self._tiled(flats.mean(axis=0) / self.level)
        self.shot = (flats[0] - flats[1]) / 2**0.5

    def _tiled(self, picture):
        return np.pad(picture, [(0, self.height), (0, self.width)], "wrap")[: self.height, : self.width]

    def read_out(self, light):
        top = 2**self.optics.bits - 1
        counts = light * top * self.gain
        shot = self._tiled(np.roll(self.shot, self.random.integers(0, 400, 2), (0, 1)))
        counts += shot * np.sqrt(counts / self.level) + self._tiled(self.darks[self.random.integers(len(self.darks))])
        return np.clip(np.rint(counts), 0, top).astype(np.uint8 if top == 255 else np.uint16)


@needs_emva
@real_sensors
@layouts
def test_real_sensor_noise_hides_and_invents_nothing(sensor, bits, device):
    camera = RealSensor(device, replace(HARDEST, bits=bits, white=0.5), 6, sensor)
    mirrors = seeded_mirrors(np.random.default_rng(1), device)
    assert set(mirrors.values()) == {"bright", "dark", "unstable"}
    assert_exact(Trial.of(camera, mirrors))


@needs_emva
@real_sensors
@sets
def test_real_frames_that_show_no_dmd_are_an_error(sensor, bits, solid, tmp_path):
    darks, flats = emva_frames(sensor, "dark"), emva_frames(sensor, "flat")
    for index, pattern in enumerate(sorted(patterns(DIAMOND, solid).glob("*.png"))):
        frames = darks if "dark" in pattern.stem else flats
        cv2.imwrite(str(tmp_path / pattern.name), frames[index % len(frames)])
    assert_refused(screen(tmp_path, DIAMOND), "no mirror array")
