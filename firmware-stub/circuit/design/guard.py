"""What takes the rails down in order when the firmware stops.

Every output passes a flip-flop that the converter's start pulse clocks. When the pulses stop,
through a reset, a crash or a debugger, the flip-flops keep their levels. A one-shot then clears
park and light, and one falling RC passes four thresholds that clear the rest. Since all four
hang on one ladder, no tolerance can change their order. At power-on the RC is empty, so all is off.
"""

import math

from . import parts
from .model import Circuit, Nets, Sheet
from .passives import capacitor, resistor

ONE_SHOT = (470e3, 1e-9)
RAMP = (100e3, 100e-9)
# From 3.3 V down to ground, with a threshold between each two.
LADDER = [18e3, 8.2e3, 18e3, 36e3, 20e3]
STEPS = ["KEEP_RELEASE", "KEEP_BIAS", "KEEP_OFFSET", "KEEP_LOGIC"]

# For GP0 to GP9: what clears it, its output, and its inverted output.
OUTPUTS = [
    ("KEEP_LOGIC", "ON1", None),
    ("KEEP_LOGIC", "ON2", None),
    ("KEEP_OFFSET", "ON3", "OFF3"),
    ("KEEP_BIAS", "ON4", "OFF4"),
    ("KEEP_BIAS", "ON5", "OFF5"),
    ("KEEP_LOGIC", "INPUT", None),
    ("KEEP_LOGIC", "SIGNALS", "NO_SIGNALS"),
    ("KEEP_RELEASE", "RELEASE", None),
    ("KEEP_LIGHT", "UNPARK", None),
    ("KEEP_LIGHT", "LIGHT", None),
]

# Three NOR gates make KEEP_LIGHT of ALIVE and KEEP_RELEASE. ALIVE alone is back with the first pulse after
# a debugger's halt, and the next could clock in the levels that the pins had before it.
LIGHT_GATES = [("ALIVE", "ALIVE", ".dead"), ("KEEP_RELEASE", "KEEP_RELEASE", ".late"), (".dead", ".late", "KEEP_LIGHT")]


def seconds_held() -> list[float]:
    """How long each of GP0 to GP9 outlasts the last pulse."""
    alive = math.prod(ONE_SHOT)
    shares = [sum(LADDER[at + 1 :]) / sum(LADDER) for at in range(len(STEPS))]
    times = {step: alive - math.prod(RAMP) * math.log(share) for step, share in zip(STEPS, shares, strict=True)}
    return [times.get(clear, alive) for clear, _, _ in OUTPUTS]


def add(circuit: Circuit) -> None:
    sheet = circuit.sheet("guard", "The guard: outputs that outlast the firmware, and fall in order")
    timer(sheet)
    flip_flops(sheet)
    gates(sheet)
    for at, supply in enumerate(["+5V", *["+3V3"] * 8]):
        sheet.two(capacitor(100e-9), (66 + 8 * at, 79), "v", supply, "GND")


def timer(sheet: Sheet) -> None:
    sheet.note((2, 4), "High while pulses come")
    sheet.two(resistor(ONE_SHOT[0]), (4, 9), "v", "+3V3", ".timing")
    sheet.two(capacitor(ONE_SHOT[1], 5), (4, 19), "v", ".timing", "GND")
    left: Nets = {"/A1": "GND", "B1": "CONVST", "/CLR1": "+3V3", "RC1": ".timing", "C1": "GND"}
    left |= {"/A2": "GND", "B2": "GND", "/CLR2": "GND"}
    right: Nets = {"VCC": "+3V3", "Q1": "~ALIVE", "/Q1": None, "Q2": None, "/Q2": None, "RC2": None, "C2": None}
    sheet.box(parts.ONE_SHOT, (20, 10), left, right | {"GND": "GND"}, 14)
    sheet.port("ALIVE", (42, 7), ">")
    sheet.two(resistor(RAMP[0]), (44, 12), ">", "~ALIVE", "~RAMP")
    sheet.two(capacitor(RAMP[1], 5), (51, 15), "v", "~RAMP", "GND")
    sheet.port("RAMP", (54, 12), ">")

    sheet.note((66, 4), "Each goes low as RAMP passes its threshold")
    taps = ["+3V3", ".1", ".2", ".3", ".4", "GND"]
    for at, ohms in enumerate(LADDER):
        sheet.two(resistor(ohms), (68, 8 + 5 * at), "v", taps[at], taps[at + 1])
    left = {pin: net for n in "1234" for pin, net in [(f"N{n}", f".{n}"), (f"P{n}", "RAMP")]}
    right = {f"OUT{n}": step for n, step in enumerate(STEPS, 1)}
    sheet.box(parts.COMPARATORS, (88, 13), left, right | {"VCC": "+5V", "GND": "GND"})
    for at, step in enumerate(STEPS):
        sheet.two(resistor(4.7e3), (118, 11 + 6 * at), ">", "+3V3", step)


def flip_flops(sheet: Sheet) -> None:
    sheet.note((2, 38), "The outputs")
    for chip in range(5):
        left: Nets = {}
        right: Nets = {}
        for unit in (1, 2):
            gpio = 2 * chip + unit - 1
            clear, output, inverted = OUTPUTS[gpio]
            left |= {f"D{unit}": f"GP{gpio}", f"CLK{unit}": "CONVST", f"/CLR{unit}": clear, f"/SET{unit}": "+3V3"}
            right |= {f"Q{unit}": output, f"/Q{unit}": inverted}
        sheet.box(parts.FLIP_FLOPS, (10 + 27 * chip, 43), left, right | {"VCC": "+3V3", "GND": "GND"}, 12)


def gates(sheet: Sheet) -> None:
    sheet.note((2, 63), "A rail is discharged unless it is on or being checked. Park and light wait for RAMP")
    units = [(f"ON{rail}", f"CHECK{rail}", f"DRAIN{rail}") for rail in range(1, 6)] + LIGHT_GATES
    for chip in range(2):
        left: Nets = {}
        right: Nets = {}
        for unit in range(1, 5):
            a, b, y = units[4 * chip + unit - 1]
            left |= {f"A{unit}": a, f"B{unit}": b}
            right[f"Y{unit}"] = y
        sheet.box(parts.NOR_GATES, (10 + 27 * chip, 68), left, right | {"VCC": "+3V3", "GND": "GND"})
