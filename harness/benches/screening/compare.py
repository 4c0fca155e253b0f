"""Times each in turn, several times over, with the files in the page cache, and prints medians."""

import json
import os
import pathlib
import statistics
import subprocess
import sys
import time

from scenes import DEVICE, MIRRORS, PAIR_DEVICE, PAIR_MIRRORS
from units import DMDHIL

ROUNDS = 9
SCENES = pathlib.Path(os.environ["DMDHIL_CACHE"], "screening-frames-2")
FOLDER, MAP = SCENES / "gray", SCENES / "map.npy"


def timed(*command):
    """The JSON that a command prints, its seconds by the clock and on the processors, and its peak memory in MiB."""
    began = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.PIPE)
    output = child.stdout.read()
    usage = os.wait4(child.pid, 0)[2]
    return json.loads(output), time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def screened(device, mirrors, *photographs):
    result, *cost = timed(DMDHIL, "screen", *photographs, "--device", device, "--json")
    assert {(it["column"], it["row"]): it["kind"] for it in result["defects"]} == mirrors, result
    return cost


def read_files():
    files = sorted(FOLDER.glob("*.tif"))
    buffer = bytearray(files[0].stat().st_size)
    began = time.perf_counter()
    for file in files:
        with open(file, "rb", buffering=0) as opened:
            opened.readinto(buffer)
    return time.perf_counter() - began


def one_round():
    script, *whole = timed(sys.executable, pathlib.Path(__file__).with_name("with_opencv.py"), FOLDER, MAP)
    assert script["spots"]["10-black"] >= 1, script
    pair = ["--white", SCENES / "pair/01-white.bmp", "--black", SCENES / "pair/10-black.bmp"]
    return {
        "dmdhil screen, whole command": screened(DEVICE, MIRRORS, FOLDER),
        "OpenCV, the work alone": [script["seconds"]],
        "OpenCV, whole command": whole,
        "Reading the files": [read_files()],
        "dmdhil, every frame moved": screened(DEVICE, MIRRORS, SCENES / "shaken"),
        "dmdhil, a raw mosaic": screened(DEVICE, MIRRORS, SCENES / "mosaic"),
        "dmdhil, a 65-megapixel pair": screened(PAIR_DEVICE, PAIR_MIRRORS, *pair),
    }


# In a process of its own, since a child's peak memory starts from its parent's.
if not (SCENES / "ready").exists():
    subprocess.run([sys.executable, "-B", pathlib.Path(__file__).with_name("scenes.py"), SCENES], check=True)
rounds = [one_round() for _ in range(ROUNDS)]
medians = {name: [statistics.median(it) for it in zip(*(each[name] for each in rounds))] for name in rounds[0]}
ours = medians["dmdhil screen, whole command"][0]
for name, (seconds, *rest) in medians.items():
    more = f"  {rest[0]:6.3f} s on the processors  {rest[1]:4.0f} MiB" if rest else ""
    print(f"{name:30}{seconds:6.3f} s  {seconds / ours:5.2f} × as long{more}")
