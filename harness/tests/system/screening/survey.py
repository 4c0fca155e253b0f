"""The figures in docs/performance.md: `survey.py accuracy [DEVICE=UNITS ...]` and `survey.py rates`."""

import os
import sys
from dataclasses import replace

from render import DEVICES, Camera, Optics
from units import Trial, scattered, seeded_bench, seeded_unit_on

UNITS = dict.fromkeys(["DLP3020-Q1", "DLP3944-Q1", "DLP470NE", "DLP781NE"], 30)
# Seeds from here on are kept for this table. Tests and tuning use lower ones.
FIRST_SEED = int(os.environ.get("FIRST_SEED", 310_000))
# Setting a camera up costs more than photographing a unit with it.
UNITS_A_BENCH = 3


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def accuracy(*counts):
    units = {device: int(count) for device, count in (it.split("=") for it in counts)} or UNITS
    row("Device", "Units", "Good units", "Bad mirrors", "Escapes", "False rejects", "Errors", "Units read exactly")
    inexact = 0
    for device, count in units.items():
        trials = []
        first = FIRST_SEED + 1000 * list(DEVICES).index(device)
        for seed in range(first, first + count):
            if (seed - first) % UNITS_A_BENCH == 0:
                camera = None  # Its pictures are large.
                camera = seeded_bench(device, seed + 500)
            trials.append(Trial.of(*seeded_unit_on(camera, seed)))
            if not trials[-1].exact:
                inexact += 1
                print(f"{device}, seed {seed}: {trials[-1]}\n  {camera.optics}\n  {camera.lab}", file=sys.stderr)
        verdicts = [(it.due, it.result["verdict"]) for it in trials]
        good, errors = sum(due == "pass" for due, _ in verdicts), sum(given == "error" for _, given in verdicts)
        wrong = [verdicts.count(("fail", "pass")), verdicts.count(("pass", "fail"))]
        row(device, count, good, sum(len(it.truth) for it in trials), *wrong, errors, sum(it.exact for it in trials))
    return 1 if inexact else 0


def rate(device, optics):
    """The share of 150 lone bad mirrors that are found with the right kind and place."""
    camera = Camera(device, optics, 1)
    trial = Trial.of(camera, dict(zip(scattered(camera.random, device, 150), ["bright", "dark", "unstable"] * 50)))
    if trial.result["verdict"] == "error":
        causes = ("undersampled", "out of focus", "too noisy", "saturated")
        return "error: " + next((it for it in causes if it in trial.result["reason"]), trial.result["reason"])
    invented = len(trial.found - trial.truth)
    return f"{len(trial.found & trial.truth) / len(trial.truth):.0%}" + f", {invented} false" * bool(invented)


def rates():
    usual = Optics(rotation=3, keystone=(0.01, -0.01), distortion=0.005, dust_depth=0.3)
    blurs, electrons = (0.5, 1.0, 1.25, 1.5, 2.0), (2000, 1000, 500, 250, 100, 50)
    for device in ("small-square", "DLP3020-Q1"):
        row(f"{device}: pixels a pitch", *(f"blur {it}" for it in blurs))
        for sampling in (2.0, 2.4, 3.0, 4.0):
            row(sampling, *(rate(device, replace(usual, sampling=sampling, blur=it)) for it in blurs))
        row(f"{device}: pixels a pitch", *(f"{it} e⁻" for it in electrons))
        for sampling in (2.4, 3.4):
            row(sampling, *(rate(device, replace(usual, sampling=sampling, electrons=it, read_noise=5)) for it in electrons))


if __name__ == "__main__":
    sys.exit({"accuracy": accuracy, "rates": rates}[sys.argv[1]](*sys.argv[2:]))
