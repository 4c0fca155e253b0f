"""Steps that read a multimeter through PyVISA. `brightness.yaml` uses them.

The meter measures the current of a photodiode in the projected light. Its connection is made once, and lasts for as
long as dmdhil keeps this program running.
"""

from __future__ import annotations

import atexit
import functools
import statistics
import time

import pyvisa
from pyvisa.resources import MessageBasedResource

import dmdhil


@functools.cache
def connect(address: str) -> MessageBasedResource:
    meter = pyvisa.ResourceManager().open_resource(address, read_termination="\n", write_termination="\n")
    if not isinstance(meter, MessageBasedResource):
        raise TypeError(f"{address} takes no SCPI commands")
    atexit.register(meter.close)
    return meter


def illuminance(step: dmdhil.Step) -> float:
    """One reading, in lux."""
    amperes = float(connect(step.values["meter"]).query("MEAS:CURR:DC?"))
    if abs(amperes) > 9e37:
        raise OverflowError("the meter is overloaded")
    return amperes / step.numbers["amperes_per_lux"]


def read(step: dmdhil.Step) -> None:
    step.note(f"The meter is {connect(step.values['meter']).query('*IDN?')}.")
    step.measure("lux", illuminance(step), "lx")


def flicker(step: dmdhil.Step) -> None:
    """Takes many readings, judges how far they spread, and keeps all of them."""
    count, began = int(step.numbers["readings"]), time.monotonic()
    times, readings = [], []
    for number in range(count):
        step.progress(number / count, "reading the meter")
        times.append(time.monotonic() - began)
        readings.append(illuminance(step))
    step.series("Illuminance", times, readings, "lx", x_name="time", x_unit="s")
    step.attach("flicker.csv", "s,lx\n" + "".join(f"{at},{lux}\n" for at, lux in zip(times, readings)))
    step.measure("lowest", min(readings), "lx")
    step.measure("spread", 100 * (max(readings) - min(readings)) / statistics.fmean(readings), "%")
