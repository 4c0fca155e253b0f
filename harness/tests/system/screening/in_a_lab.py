"""`dmdhil screen` in an untidy lab: what it must correct, and what it must name."""

import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
from checks import DIAMOND, SQUARE, assert_exact, assert_refused, layouts, sets
from render import DEVICES, Optics
from units import (
    Trial,
    due_verdict,
    patterns,
    photograph_and_screen,
    screen,
    seeded_bench,
    seeded_mirrors,
    seeded_unit_on,
)
from untidy import Lab, LabCamera

# These leave room for fringes below full scale, and for movement around the border.
HARDEST = Optics(rotation=2, keystone=(0.02, -0.02), distortion=0.01, white=0.55, margin=0.04, surround=0.05)
USUAL = replace(HARDEST, sampling=3.0, blur=0.7, rotation=-4)


def some_of_everything(device):
    mirrors = seeded_mirrors(np.random.default_rng(1), device)
    assert set(mirrors.values()) == {"bright", "dark", "unstable"}
    return mirrors


def judged(device, mirrors, result):
    return Trial(due_verdict(device, mirrors), result, {(kind, *place) for place, kind in mirrors.items()})


def verdict_of(result, name):
    return next((check["verdict"] for check in result["checks"] if check["name"] == name), None)


@sets
@pytest.mark.parametrize(
    "device, optics, lab",
    [
        (SQUARE, HARDEST, Lab(shake=3, twist=1)),
        (DIAMOND, HARDEST, Lab(shake=3, retrace=False)),
        (SQUARE, HARDEST, Lab(bands=0.1, square_bands=True)),
        (DIAMOND, HARDEST, Lab(fringes=0.3, bands=0.1)),
        (SQUARE, USUAL, Lab(fringes=0.3, fringe_shape="speckle", shake=0.4, retrace=False)),
        (SQUARE, HARDEST, Lab(fringes=0.3, shake=3, bands=0.1, window_dust=5, retrace=False)),
        (SQUARE, USUAL, Lab(fringes=0.3, fringe_shape="rings", fringes_move=True, shake=3, retrace=False)),
    ],
    ids=["shake", "shake-diamond", "bands", "fringes", "speckle", "all", "rings"],
)
def test_shake_bands_and_fringes_are_corrected(device, optics, lab, solid):
    assert_exact(Trial.of(LabCamera(device, optics, 1, lab), some_of_everything(device), solid))


def test_a_large_array_that_moves_along_one_of_its_axes_is_registered():
    assert_exact(Trial.of(*seeded_unit_on(seeded_bench("DLP470NE", 72_512), 72_012)))


@pytest.mark.parametrize("is_alone", [False, True])
def test_a_faint_flaw_in_one_fine_pattern_needs_a_second_sighting_and_never_passes(tmp_path, is_alone):
    shown = shutil.copytree(patterns(SQUARE), tmp_path / "patterns")
    faint, plain, faint_twice = (101, 100), (201, 100), (301, 100)
    flaws = {"04-checker": {faint: 190, plain: 255, faint_twice: 190}, "09-weave-inverse": {faint_twice: 190}}
    for name, levels in ({"04-checker": {faint: 190}} if is_alone else flaws).items():
        file = str(shown / f"{name}.png")
        pattern = np.array(cv2.imread(file, cv2.IMREAD_UNCHANGED))
        for (column, row), level in levels.items():
            assert pattern[row, column] == 0
            pattern[row, column] = level
        cv2.imwrite(file, pattern)
    LabCamera(SQUARE, USUAL, 1, Lab(shake=1, retrace=False)).photograph({}, shown, tmp_path / "photos")
    result = screen(tmp_path / "photos", SQUARE)
    if is_alone:
        assert_refused(result, "column 101, row 100 is only just wrong")
    else:
        assert_exact(judged(SQUARE, {plain: "unstable", faint_twice: "unstable"}, result))


NEAR_THE_LIMIT = replace(HARDEST, sampling=2.6, blur=0.8, rotation=0.5, margin=0.05, bad_pixels=10, dust=2)


def test_a_dark_column_near_the_edge_is_no_shadow():
    column = {(3, row): "dark" for row in range(684)}
    result = photograph_and_screen(LabCamera("DLP3020-Q1", NEAR_THE_LIMIT, 1, Lab()), column, True)
    assert (result["verdict"], [(it["column"], it["rows"]) for it in result["defects"]]) == ("fail", [(3, 684)])


@pytest.mark.parametrize("is_swapped", [True, False], ids=["swapped with black", "with the light on"])
def test_a_bright_mirror_in_the_dark_frame_is_no_hot_pixel(tmp_path, is_swapped):
    camera = LabCamera(DIAMOND, NEAR_THE_LIMIT, 1, Lab())
    camera.photograph({(100, 61): "bright"}, patterns(DIAMOND), tmp_path)
    dark, black = (next(tmp_path.glob(name)) for name in ["*dark*", "*black*"])
    unlit = dark.read_bytes()
    shutil.copy(black, dark)
    if is_swapped:
        black.write_bytes(unlit)
    assert_refused(screen(tmp_path, DIAMOND), "shows light on the array")


@pytest.mark.parametrize(
    "change, lab",
    [
        ({"bits": 8, "extension": "bmp"}, Lab(response="srgb")),
        ({"bits": 12}, Lab(response="1.8")),
        ({"bits": 8, "extension": "jpg"}, Lab(response="srgb")),
        ({}, Lab(mosaic=(0.5, 1, 1, 0.35), shake=2, retrace=False)),
    ],
    ids=["srgb", "gamma", "jpeg", "mosaic"],
)
def test_a_cameras_own_processing_is_undone(change, lab):
    assert_exact(Trial.of(LabCamera(SQUARE, replace(USUAL, **change), 2, lab), some_of_everything(SQUARE)))


@pytest.mark.parametrize(
    "change, lab, words",
    [
        ({}, Lab(bumped=((5, 15, 0),)), "too far to follow"),
        ({}, Lab(smeared=((5, 5),)), "more blurred"),
        ({}, Lab(bands=0.5), "rolling shutter"),
        ({}, Lab(fringes=0.5, fringe_mirrors=4), "fringes or speckle"),
        ({"bits": 8, "extension": "jpg"}, Lab(quality=50), "JPEG"),
    ],
    ids=["bump", "smear", "bands", "fringes", "jpeg"],
)
def test_what_is_beyond_correction_is_named(change, lab, words):
    assert_refused(photograph_and_screen(LabCamera(SQUARE, replace(HARDEST, **change), 3, lab), {}, True), words)


@layouts
@pytest.mark.parametrize("surround", [0.05, 0.005], ids=["border-shows", "lattice-alone"])
@pytest.mark.parametrize("side", ["bottom", "left"])
def test_solid_fields_do_not_pass_dark_lines_along_the_edge(device, surround, side):
    _, columns, rows, _, _ = DEVICES[device]
    bottom, left = [(x, rows - 1) for x in range(columns)], [(x, y) for x in range(2) for y in range(rows)]
    camera = LabCamera(device, replace(USUAL, surround=surround), 4, Lab())
    result = photograph_and_screen(camera, dict.fromkeys(bottom if side == "bottom" else left, "dark"), True)
    found = [(it["kind"], it["column"], it["row"], it["columns"], it["rows"]) for it in result["defects"]]
    assert result["verdict"] == "fail", result["reason"]
    if surround > USUAL.border:
        assert found == [("dark", 0, rows - 1, columns, 1) if side == "bottom" else ("dark", 0, 0, 2, rows)]
    else:
        assert not found and ("1 row short" if side == "bottom" else "2 columns short") in result["reason"]


@pytest.mark.parametrize("share", [0.3, 0.6, 0.8, 0.9, 0.97])
@pytest.mark.parametrize("side", ["top", "left"])
def test_solid_fields_find_a_dark_run_from_a_corner(side, share):
    _, columns, rows, _, _ = DEVICES[SQUARE]
    size = (int(share * columns), 1) if side == "top" else (1, int(share * rows))
    run = {(x, y): "dark" for x in range(size[0]) for y in range(size[1])}
    result = photograph_and_screen(LabCamera(SQUARE, replace(USUAL, surround=0.005), 7, Lab()), run, True)
    found = [(it["kind"], it["column"], it["row"], it["columns"], it["rows"]) for it in result["defects"]]
    assert result["verdict"] == "fail", result["reason"]
    # So little is left of a longer run's line that it is taken for a whole one, at either side.
    assert found == ([("dark", 0, 0, *size)] if share <= 0.9 else []), result["reason"]


@pytest.mark.parametrize("device, counted", [(SQUARE, True), (DIAMOND, False)])
def test_a_lattice_that_does_not_show_is_owned_up_to(device, counted):
    result = photograph_and_screen(LabCamera(device, replace(HARDEST, surround=0.005), 5, Lab()), {}, True)
    assert (result["verdict"], verdict_of(result, "edge_lines")) == ("pass", None if counted else "not_measured")


@pytest.mark.parametrize("lab", [Lab(), Lab(shake=3, fringes=0.3)], ids=["tidy", "untidy"])
def test_a_pair_with_the_array_in_a_third_of_the_frame(lab, tmp_path):
    optics = replace(USUAL, sampling=3.38, rotation=0.39, frame=(2336, 1750), bits=8, extension="bmp")
    mirrors = {place: kind for place, kind in some_of_everything(SQUARE).items() if kind != "unstable"}
    white, black = LabCamera(SQUARE, optics, 6, lab).photograph(mirrors, patterns(SQUARE), tmp_path, ["white", "black"])
    assert_exact(judged(SQUARE, mirrors, screen(f"--white={white}", SQUARE, "--black", black)))


@pytest.mark.parametrize(
    "count, frame, lab, rotation",
    [(2, (780, 480), Lab(shake=2, retrace=False), 2), (3, (580, 380), Lab(), 181)],
    ids=["corners-shaken", "nine-upside-down"],
)
def test_views_are_joined_and_must_cover_every_mirror(count, frame, lab, rotation, tmp_path):
    mirrors, steps = some_of_everything(SQUARE), np.linspace(-1, 1, count)
    for view, (across, down) in enumerate((across, down) for across in steps for down in steps):
        shift = (float(across) * (650 - frame[0] / 2), float(down) * (390 - frame[1] / 2))
        optics = replace(HARDEST, frame=frame, shift=shift, rotation=rotation, keystone=(0.005, 0), distortion=0.003)
        LabCamera(SQUARE, optics, view, lab).photograph(mirrors, patterns(SQUARE, views=True), tmp_path / str(view))
    assert_exact(judged(SQUARE, mirrors, screen(tmp_path, SQUARE)))
    (tmp_path / str(count**2 // 2)).rename(tmp_path.with_name("left-out" + str(count)))
    assert_refused(screen(tmp_path, SQUARE), "no view shows")
