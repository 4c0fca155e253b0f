"""Seeded units and optics, and what `dmdhil screen` makes of their photographs."""

import functools
import json
import os
import pathlib
import re
import subprocess
import tempfile
from dataclasses import dataclass, replace

import numpy as np

from render import DEVICES, Camera, Optics
from untidy import Lab, LabCamera

ROOT = pathlib.Path(__file__).resolve().parents[4]
DMDHIL = os.environ.get("DMDHIL", str(ROOT / "target/debug/dmdhil"))
SCRATCH = tempfile.TemporaryDirectory(prefix="screening-")

# The most that each data sheet allows. The small array borrows the limits of DLP781NE.
STRICT = {"bright": 0, "dark": 4, "pom": 1, "adjacent": 0, "unstable": 0}
LIMITS = dict.fromkeys(DEVICES, STRICT) | {
    "DLP3020-Q1": {"bright": 0, "dark": 4},
    "DLP470NE": {"stuck": 10, "adjacent": 0},
}


@functools.cache
def profile(device):
    """What `--device` is given."""
    if device != "small-square":
        return device
    _, columns, rows, _, _ = DEVICES[device]
    text = (ROOT / "fixtures/dmd/profiles/DLP781NE.yaml").read_text()
    path = pathlib.Path(SCRATCH.name, "small-square.yaml")
    path.write_text(re.sub(r"columns: 1920, rows: 1080", f"columns: {columns}, rows: {rows}", text))
    return str(path)


@functools.cache
def patterns(device, solid=False, views=False):
    folder = pathlib.Path(SCRATCH.name, f"patterns-{device}-{solid}-{views}")
    command = [DMDHIL, "patterns", "--device", profile(device), "--out", folder] + ["--solid-only"] * solid + ["--views"] * views
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return folder


def screen(folder, device, *options):
    done = subprocess.run([DMDHIL, "screen", folder, "--device", profile(device), "--json", *options], capture_output=True)
    result = json.loads(done.stdout)
    assert done.returncode == {"pass": 0, "fail": 1, "error": 3}.get(result.get("verdict")), done.stderr
    return result


def photograph_and_screen(camera, mirrors, solid=False):
    with tempfile.TemporaryDirectory(dir=SCRATCH.name) as folder:
        camera.photograph(mirrors, patterns(camera.device, solid), folder)
        # Solid fields cannot tell which way up the array is, so a user says so, roughly.
        mounting = ["--rotation", str(round(camera.optics.rotation / 90) * 90)] + ["--mirrored"] * camera.optics.mirrored
        response = ["--response", camera.lab.response] if isinstance(camera, LabCamera) else []
        return screen(folder, camera.device, *(mounting if solid else []), *response)


def is_active(device, place):
    return 0 <= place[0] < DEVICES[device][1] and 0 <= place[1] < DEVICES[device][2]


def touching(device, place):
    column, row = place
    if DEVICES[device][0] == "square":
        steps = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y]
    else:
        steps = [(-1, 0), (1, 0), (0, -2), (0, 2)] + [(row % 2 - x, y) for x in (0, 1) for y in (-1, 1)]
    return [(column + x, row + y) for x, y in steps]


def due_verdict(device, mirrors):
    active = [kind for place, kind in mirrors.items() if is_active(device, place)]
    stuck = {place for place, kind in mirrors.items() if kind != "unstable"}
    counts = {kind: active.count(kind) for kind in ("bright", "dark", "unstable")}
    counts["stuck"], counts["pom"] = counts["bright"] + counts["dark"], len(mirrors) - len(active)
    counts["adjacent"] = sum(near in stuck for it in stuck if is_active(device, it) for near in touching(device, it))
    return "fail" if any(counts[name] > most for name, most in LIMITS[device].items()) else "pass"


def seeded_optics(random, device, turned=True):
    """Anywhere in the promised range, and a third of the time at each of its limits."""
    either = lambda limit, low, high: limit if random.random() < 1 / 3 else float(random.uniform(low, high))
    bits = int(random.choice([8, 12, 16]))
    extension = str(random.choice(["tif", "png", "pgm"]))
    askew = random.uniform(0, 360) if turned else random.uniform(-4, 4) + 90 * random.integers(4)
    return Optics(
        sampling=either(2.4, 2.4, 4.2 if DEVICES[device][1] < 1000 else 2.7 if DEVICES[device][0] == "square" else 3.6),
        blur=either(1.0, 0.3, 1.0),
        rotation=float(askew),
        mirrored=bool(random.random() < 0.5),
        keystone=tuple(random.uniform(-0.03, 0.03, 2).tolist()),
        distortion=either(0.01, 0, 0.01) * int(random.choice([-1, 1])),
        distort_first=bool(random.random() < 0.5),
        margin=0.04,
        shift=tuple(random.uniform(-10, 10, 2).tolist()),
        fill=float(random.uniform(0.85, 0.96)),
        off=float(random.uniform(0.001, 0.02)),
        border=float(random.uniform(0.001, 0.02)),
        surround=float(random.uniform(0, 0.15)),
        vignetting=float(random.uniform(0.05, 0.4)),
        flicker=float(random.uniform(0, 0.05)),
        white=float(random.uniform(0.45, 0.75)),
        electrons=float(np.exp(random.uniform(np.log(2500), np.log(20000)))),
        read_noise=float(random.uniform(2, 15)),
        bits=bits,
        colour=bool(extension != "pgm" and random.random() < 0.2),
        extension=extension,
    )


def scattered(random, device, count):
    """Active mirrors that lie well apart, and away from the edges."""
    _, columns, rows, _, _ = DEVICES[device]
    across, down = columns // 24 - 2, rows // 24 - 2
    cells = random.choice(across * down, count, replace=False)
    return [(int(24 * (1 + it % across) + random.integers(8)), int(24 * (1 + it // across) + random.integers(8))) for it in cells]


def seeded_mirrors(random, device):
    """A third of the units are within every data sheet's limits. The rest have a bit of everything."""
    _, columns, rows, side, top = DEVICES[device]
    pick = lambda *choices: choices[random.integers(len(choices))]
    column, row = (lambda: int(random.integers(8, columns - 8))), (lambda: int(random.integers(8, rows - 8)))
    corners = [(x, y) for x in (0, columns - 1) for y in (0, rows - 1)]
    edges = [(0, row()), (columns - 1, row()), (column(), 0), (column(), rows - 1)]
    inner = scattered(random, device, 16)
    if random.random() < 1 / 3:
        return dict.fromkeys([pick(*corners), pick(*edges), *inner[:2]][: random.integers(5)], "dark")

    mirrors = {place: pick("bright", "dark", "dark", "unstable") for place in corners + edges + inner[:12]}
    for seed in inner[12:]:
        cluster, kind = [seed], pick("bright", "dark")
        for _ in range(random.integers(1, 5)):
            cluster.append(pick(*touching(device, pick(*cluster))))
        mirrors |= dict.fromkeys(cluster, kind)
    border = [(-pick(1, side, side // 2), row()), (column(), rows - 1 + pick(1, top, top // 2))]
    return mirrors | dict.fromkeys(border, "bright")


@dataclass
class Trial:
    """One unit's truth against the findings, each as a set of (kind, column, row)."""

    due: str
    result: dict
    truth: set

    @classmethod
    def of(cls, camera, mirrors, solid=False):
        truth = {(kind, *place) for place, kind in mirrors.items()}
        return cls(due_verdict(camera.device, mirrors), photograph_and_screen(camera, mirrors, solid), truth)

    @property
    def found(self):
        return {(it["kind"], it["column"], it["row"]) for it in self.result["defects"]}

    @property
    def exact(self):
        return self.result["verdict"] == self.due and self.found == self.truth

    def __str__(self):
        if self.result["verdict"] == "error":
            return f"error: {self.result['reason']}"
        missed, invented = (sorted(it)[:8] for it in (self.truth - self.found, self.found - self.truth))
        return f"{self.result['verdict']} where {self.due} is due; missed {missed}; invented {invented}"


def seeded_unit(device, seed):
    """A camera, the bad mirrors, and whether to show solid fields only, as a quarter of the units do."""
    random = np.random.default_rng(seed)
    # A large array at 45° takes a frame of 50 megapixels, so most of those lie nearly square.
    optics = seeded_optics(random, device, turned=DEVICES[device][1] < 1000 or seed % 5 == 0)
    return Camera(device, optics, seed), seeded_mirrors(random, device), seed % 4 == 3


def seeded_bench(device, seed):
    """A camera in a lab of its own. A third of the labs have fringes, and a fifth a raw mosaic."""
    random = np.random.default_rng(seed)
    optics = seeded_optics(random, device, turned=DEVICES[device][1] < 1000)
    extension = str(random.choice(["tif", "pgm", "bmp"] if optics.bits == 8 else ["tif", "pgm"]))
    # A blur that is laid off centre moves the picture truly only if it is wide enough.
    optics = replace(optics, blur=max(optics.blur, 0.6), white=min(optics.white, 0.6), colour=False, extension=extension)
    lab = Lab(
        retrace=False,
        fringes=float(random.choice([0, 0, 0, 0, 0.3, random.uniform(0.1, 0.3)])),
        fringe_mirrors=float(random.uniform(9, 14)),
        fringe_shape=str(random.choice(["straight", "crossed", "rings"])),
        fringes_move=bool(random.random() < 0.5),
        mosaic=(0.6, 1, 1, 0.45) if random.random() < 0.2 else (),
    )
    return LabCamera(device, optics, seed, lab)


def seeded_unit_on(camera, seed):
    """As `seeded_unit`. Half of the units shake, and a third have bands."""
    random = np.random.default_rng(seed)
    shake, bands = random.choice([0, 0, 3, random.uniform(0.2, 3)]), random.choice([0, 0, 0.1])
    camera.lab = replace(camera.lab, shake=float(shake), bands=float(bands), band_rows=float(random.uniform(40, 400)))
    return camera, seeded_mirrors(random, camera.device), seed % 4 == 3
