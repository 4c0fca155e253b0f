"""Renders the benchmark's photographs into a folder: `scenes.py FOLDER`."""

import pathlib
import sys
from dataclasses import replace

import numpy as np
from render import Optics
from units import patterns
from untidy import Lab, LabCamera

DEVICE = "DLP3944-Q1"
MIRRORS = {(100, 200): "dark", (1359, 1535): "dark", (700, 33): "bright", (420, 1001): "unstable"}
OPTICS = Optics(sampling=3.8, blur=0.9, rotation=1.5, keystone=(0.01, -0.01), distortion=0.005, frame=(5472, 3648))

# One white and one black frame of a 65-megapixel camera, with the array filling a third of it.
PAIR_DEVICE = "DLP781NE"
PAIR_MIRRORS = {(100, 200): "dark", (1919, 1079): "dark", (700, 33): "bright"}
PAIR_OPTICS = Optics(sampling=3.38, blur=0.8, rotation=0.39, frame=(9344, 7000), bits=8, extension="bmp")


def render(folder):
    camera = LabCamera(DEVICE, OPTICS, 1, Lab())
    camera.photograph(MIRRORS, patterns(DEVICE), folder / "gray")
    x, y = camera.mirror_pixel(*np.meshgrid(np.arange(camera.columns), np.arange(camera.rows)))
    np.save(folder / "map.npy", np.float32(np.dstack([x + (camera.width - 1) / 2, y + (camera.height - 1) / 2])))
    camera.lab = replace(camera.lab, shake=3, retrace=False)
    camera.photograph(MIRRORS, patterns(DEVICE), folder / "shaken")
    camera.lab = Lab()
    camera.lay_mosaic((0.5, 1, 1, 0.35))
    camera.photograph(MIRRORS, patterns(DEVICE), folder / "mosaic")
    camera = LabCamera(PAIR_DEVICE, PAIR_OPTICS, 1, Lab())
    camera.photograph(PAIR_MIRRORS, patterns(PAIR_DEVICE), folder / "pair", only=["white", "black"])
    (folder / "ready").touch()


if __name__ == "__main__":
    render(pathlib.Path(sys.argv[1]))
