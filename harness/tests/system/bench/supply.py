"""A Rigol DP832, after the DP800 Programming Guide."""

import time
from dataclasses import dataclass

from scpi import Instrument, number, one_of, within

channel_name = one_of("CH1", "CH2", "CH3")


@dataclass
class Output:
    most_volts: float
    volts: float = 0.0
    amps: float = 3.0
    on: bool = False
    # What is wired to it. That has `ohms`, and is told of each change by `feed(volts)`.
    load: object = None

    def limiting(self):
        return self.on and self.load is not None and self.volts / self.load.ohms > self.amps

    def actual_volts(self):
        return self.amps * self.load.ohms if self.limiting() else self.volts * self.on

    def actual_amps(self):
        return self.actual_volts() / self.load.ohms if self.load else 0.0


class Dp832(Instrument):
    identity = "RIGOL TECHNOLOGIES,DP832,DP8C000000001,00.01.16"

    def __init__(self, *loads):
        super().__init__()
        self.outputs = {1: Output(32), 2: Output(32), 3: Output(5.3)}
        for output, load in zip(self.outputs.values(), loads):
            output.load = load
        # For the tests: the time, the channel and the new state, each time that an output changed.
        self.switched = []

        self.setting(":INSTrument:NSELect", "selected", lambda text: int(one_of("1", "2", "3")(text)), 1)
        self.on(":INSTrument[:SELEct]", lambda name: self.settings.update(selected=self.channel(name)))
        level = "[:LEVel][:IMMediate][:AMPLitude]"
        self.on(f"[:SOURce[<n>]]:VOLTage{level}", self.set_volts)
        self.on(f"[:SOURce[<n>]]:CURRent{level}", self.set_amps)
        self.on(f"[:SOURce[<n>]]:VOLTage{level}?", lambda n: f"{self.output(n).volts:.3f}")
        self.on(f"[:SOURce[<n>]]:CURRent{level}?", lambda n: f"{self.output(n).amps:.3f}")
        self.on(":OUTPut[:STATe]", self.switch)
        self.on(":OUTPut[:STATe]?", lambda name=None: "ON" if self.output(name).on else "OFF")
        self.on(":OUTPut:TRACk?", lambda name=None: "OFF")
        for header in (":OUTPut:MODE?", ":OUTPut:CVCC?"):
            self.on(header, lambda name=None: "CC" if self.output(name).limiting() else "CV")
        for header in (":OUTPut:OVP:QUES?", ":OUTPut:OCP:QUES?"):
            self.on(header, lambda name=None: "NO")
        # The errors of its meters are assumed.
        self.on(":MEASure[:VOLTage][:DC]?", lambda name=None: f"{self.output(name).actual_volts() * 1.0004:.4f}")
        self.on(":MEASure:CURRent[:DC]?", lambda name=None: f"{self.output(name).actual_amps() + 0.0004:.4f}")

    def channel(self, which):
        return int(channel_name(which)[2]) if isinstance(which, str) else which or self.settings["selected"]

    def output(self, which):
        return self.outputs[within(self.channel(which), 1, 3)]

    def set_volts(self, n, text):
        self.output(n).volts = within(number(text), 0, self.output(n).most_volts)
        self.drive(self.output(n))

    def set_amps(self, n, text):
        self.output(n).amps = within(number(text), 0, 3.2)
        self.drive(self.output(n))

    def switch(self, first, second=None):
        name, state = (first, second) if second else (None, first)
        output, on = self.output(name), one_of("ON", "OFF")(state) == "ON"
        if on != output.on:
            output.on = on
            self.switched.append((time.monotonic(), self.channel(name), on))
            self.drive(output)

    def drive(self, output):
        if output.load:
            output.load.feed(output.actual_volts())
