"""The full bridge: its supplies, its microcontroller, its converters and its connectors."""

from . import guard, parts, rails
from .model import Circuit, Kind, Nets, Sheet
from .passives import capacitor, electrolytic, precise, resistor

SUPPLIES = {"GND": 0, "HOLD": 11.6, "+24V": 24, "+12V": 12, "+5V": 5, "+3V3": 3.3, "+3V3_POWER": 3.3, "VSYS": 4.7}
SUPPLIES |= {"-5V": -5, "-18V": -18, "-24V": -24, "DMD_IO": 1.8, "CONTROLLER_IO": 3.3}
# Supplies that come through a passive part or a connector, where KiCad would want a power flag.
FED_FROM_OUTSIDE = ["HOLD", "VSYS", "-24V", "DMD_IO", "CONTROLLER_IO"]

# GP0 to GP9 go to the guard under their own names.
PICO_NETS = {gpio: f"GP{gpio}" for gpio in range(10)}
PICO_NETS |= {10: "SCK_OR_SDA", 11: "MOSI_OR_SCL", 12: "MISO", 13: "SELECT", 14: "LID", 15: "ESD_GOOD"}
PICO_NETS |= {16: "CONVERTER_DATA", 17: "CONVERTER_SELECT", 18: "CONVERTER_CLOCK", 19: "CONVST"}
PICO_NETS |= {20: "FIXTURE_SDA", 21: "FIXTURE_SCL", 22: "TCK", 26: "TMS", 27: "TDI", 28: "TDO"}
I2C: Nets = {"SDA": "FIXTURE_SDA", "SCL": "FIXTURE_SCL"}

RESERVOIR = electrolytic(10e-3, 16, "ECA-1CM103", "CP_Radial_D18.0mm_P7.50mm")
SMOOTHING = electrolytic(47e-6, 50, "ECA-1HM470", "CP_Radial_D6.3mm_P2.50mm")


def circuit() -> Circuit:
    bridge = Circuit("dmdhil bridge", SUPPLIES)
    power(bridge.sheet("power", "Supplies"))
    microcontroller(bridge.sheet("pico", "The microcontroller, the interlocks and the sensors"))
    guard.add(bridge)
    converter(bridge.sheet("converter", "The converter and its multiplexer"))
    controls = bridge.sheet("trims", "Trims, the expander and the short check's sources")
    switches = trims(controls)
    for number in range(1, 6):
        rails.add(bridge, number, switches)
    switches.put(controls, (92, 60), "GND", "GND", "GND")
    connectors(bridge.sheet("connectors", "Level shifters, and the connectors to the DMD and its controller"))
    controller_supply(bridge.sheet("controller", "The supply of the controller's board"))
    return bridge


def decouple(sheet: Sheet, at: tuple[int, int], supplies: list[str]) -> None:
    for index, supply in enumerate(supplies):
        sheet.two(capacitor(100e-9), (at[0] + 9 * index, at[1]), "v", supply, "GND")


def straight(sheet: Sheet, at: tuple[int, int], nets: list[str], rows: int = 2) -> None:
    """A header whose pins are named after their nets."""
    sheet.box(parts.header(*nets, rows=rows), at, {net: net for net in nets}, {}, 16)


def power(sheet: Sheet) -> None:
    # The bridge runs from its own capacitors, so the self-test needs no switch. The converter watches the supply
    # ahead of them. The +24 V converter's 83 mA covers the 40 mA of DLP781NE, but not channel 3's current limit.
    sheet.note((2, 4), "12 V in, from a supply that limits its current. HOLD outlasts it.")
    sheet.box(parts.TERMINAL, (2, 11), {}, {"+": "~INLET", "-": "GND"}, 8)
    sheet.two(parts.FUSE, (17, 11), ">", "~INLET", "~FUSED")
    sheet.two(parts.SUPPRESSOR, (25, 18), "^", "GND", "~FUSED")
    sheet.two(parts.RECTIFIER, (36, 11), ">", "~FUSED", "~HOLD")
    sheet.port("FUSED", (27, 7), ">")
    sheet.port("HOLD", (94, 11), ">")
    for index in range(4):
        sheet.two(RESERVOIR, (46 + 12 * index, 14), "v", "~HOLD", "GND")

    sheet.note(
        (2, 24), "The converter watches the supply ahead of all stored energy. Opening the switch fakes its loss."
    )
    sheet.put("nmos", parts.N_FET, (8, 43), {"G": "INPUT", "D": ".pull", "S": "GND"})
    sheet.two(resistor(47e3), (11, 29), "v", "FUSED", ".gate")
    sheet.two(resistor(22e3), (11, 36), "v", ".gate", ".pull")
    sheet.put("pmos", parts.P_FET, (28, 34), {"G": ".gate", "S": "FUSED", "D": "~SWITCHED"})
    sheet.two(capacitor(47e-9), (22, 40), ">", ".gate", "~SWITCHED")
    sheet.two(resistor(1e3, size="2512"), (40, 42), "v", "~SWITCHED", "GND")
    sheet.two(precise(20e3), (50, 40), ">", "~SWITCHED", "~VOLTS6")
    sheet.two(precise(10e3), (58, 42), "v", "~VOLTS6", "GND")
    sheet.port("VOLTS6", (62, 40), ">")

    def regulator(kind: Kind, at: tuple[int, int], source: str, output: str, smoothing: Kind) -> None:
        sheet.box(kind, at, {"IN": source, "GND": "GND"}, {"OUT": output})
        sheet.two(capacitor(1e-6), (at[0], at[1] + 7), "v", source, "GND")
        sheet.two(smoothing, (at[0] + 10, at[1] + 7), "v", output, "GND")

    sheet.note((2, 52), "Everything on the bridge runs from HOLD, whatever the input switch does")
    regulator(parts.step_down(5, 6.5), (8, 58), "HOLD", "+5V", SMOOTHING)
    regulator(parts.step_down(3.3, 4.75), (8, 78), "HOLD", "+3V3_POWER", SMOOTHING)
    for y, high, low in [(58, "+24V", "GND"), (78, "GND", "-24V")]:
        sheet.box(parts.ISOLATED_24V, (38, y), {"INP": "HOLD", "INN": "GND"}, {"OUTP": high, "OUTN": low, "OFF": None})
        sheet.two(capacitor(10e-6), (38, y + 9), "v", "HOLD", "GND")
        sheet.two(SMOOTHING, (48, y + 9), "v", high, low)
    regulator(parts.PLUS_12V, (68, 58), "+24V", "+12V", capacitor(10e-6))
    regulator(parts.MINUS_18V, (68, 78), "-24V", "-18V", capacitor(10e-6))
    regulator(parts.MINUS_5V, (96, 78), "-18V", "-5V", capacitor(10e-6))
    sheet.two(parts.RECTIFIER, (98, 59), ">", "+5V", "VSYS")


def controller_supply(sheet: Sheet) -> None:
    """Only the controller can park the mirrors, so it must outlast the supply too. Its store is its own, so that a
    board which is shorted or draws too much cannot take what the rails need to fall in order."""
    # By calculation, a board of 12 W that runs on 9 V lasts 50 ms from 12 V, 35 ms from 10.8 V, and 20 ms after a
    # slow sag. The firmware waits 50 ms for a park.
    sheet.note((2, 4), "It outlasts the supply, so that the controller can park the mirrors")
    sheet.two(parts.RECTIFIER, (10, 11), ">", "FUSED", "~STORED")
    for index in range(4):
        sheet.two(RESERVOIR, (22 + 12 * index, 14), "v", "~STORED", "GND")
    sheet.port("STORED", (70, 11), ">")

    sheet.note((2, 24), "On with the input, and until the mirror rails are down")
    sheet.put("nmos", parts.N_FET, (10, 45), {"G": "INPUT", "D": ".pull", "S": "GND"})
    sheet.put("nmos", parts.N_FET, (26, 45), {"G": "SIGNALS", "D": ".pull", "S": "GND"})
    sheet.two(resistor(47e3), (29, 29), "v", "STORED", ".gate")
    sheet.two(resistor(22e3), (29, 36), "v", ".gate", ".pull")
    sheet.put("pmos", parts.P_FET, (46, 34), {"G": ".gate", "S": "STORED", "D": "~BOARD"})
    sheet.two(capacitor(47e-9), (40, 40), ">", ".gate", "~BOARD")
    sheet.two(resistor(1e3, size="2512"), (58, 42), "v", "~BOARD", "GND")
    sheet.box(parts.TERMINAL, (70, 39), {"+": "~BOARD", "-": "GND"}, {}, 8)


def microcontroller(sheet: Sheet) -> None:
    left: Nets = {f"GP{gpio}": net for gpio, net in PICO_NETS.items() if gpio < 16}
    right: Nets = {f"GP{gpio}": net for gpio, net in PICO_NETS.items() if gpio >= 16}
    right |= {
        "VSYS": "VSYS",
        "3V3": "+3V3",
        "GND": "GND",
        "VBUS": None,
        "RUN": None,
        "3V3_EN": "RUNS",
        "ADC_VREF": None,
    }
    sheet.box(parts.PICO, (12, 8), left, right, 18)

    sheet.note((48, 4), "Pull resistors")
    # On USB power alone the Pico stays off, or it would drive a converter that has no supply.
    pulls = [("CONVST", 10e3, "GND"), ("CONVERTER_DATA", 100e3, "GND"), ("SELECT", 10e3, "+3V3")]
    pulls += [("RUNS", 10e3, "+5V"), ("RUNS", 10e3, "GND")]
    pulls += [(net, 4.7e3, "+3V3") for net in ["FIXTURE_SDA", "FIXTURE_SCL", "SCK_OR_SDA", "MOSI_OR_SCL"]]
    for at, (net, ohms, supply) in enumerate(pulls):
        sheet.two(resistor(ohms), (58, 8 + 4 * at), ">", net, supply)

    sheet.note((72, 4), "Contacts that close when the lid is shut and the ESD ground is good")
    for y, net in [(10, "LID"), (24, "ESD_GOOD")]:
        sheet.box(parts.TERMINAL, (72, y), {}, {"+": f".{net}", "-": f".{net}_feed"}, 8)
        sheet.two(resistor(470), (83, y + 4), "v", f".{net}_feed", "+3V3")
        sheet.two(resistor(470), (90, y), ">", f".{net}", f"~{net}")
        sheet.two(resistor(4.7e3), (98, y + 2), "v", f"~{net}", "GND")
        sheet.two(capacitor(10e-9), (106, y + 2), "v", f"~{net}", "GND")
        sheet.port(net, (112, y), ">")

    sheet.note((2, 48), "The DMD's diode. Leave it out where the controller has its own.")
    sensor: Nets = {"VCC": "+3V3", "GND": "GND", "/THERM": None, "/ALERT": None}
    sheet.box(parts.DIODE_SENSOR, (12, 53), {"DP": "DIODE_PLUS", "DN": "DIODE_MINUS"}, I2C | sensor, 14)
    sheet.two(capacitor(1e-9, 5), (48, 54), ">", "DIODE_PLUS", "DIODE_MINUS")
    decouple(sheet, (50, 60), ["+3V3"])
    sheet.note((72, 48), "To MCP9601 and SHT45 breakouts")
    straight(sheet, (84, 53), ["+3V3", "GND", "FIXTURE_SDA", "FIXTURE_SCL"], rows=1)


def converter(sheet: Sheet) -> None:
    sheet.note((2, 4), "Hardware mode: serial, ±10 V, no oversampling, its own reference")
    inputs = ["BUFFER1", "BUFFER2", "VOLTS3", "VOLTS4", "VOLTS5", "VOLTS6", "DMD_INPUT", "METER"]
    left: Nets = {f"V{number}": net for number, net in enumerate(inputs, 1)}
    left |= dict.fromkeys(["VxGND", "AGND", "REFGND", "OS0-2", "DB0-6", "DB11-15"], "GND")
    left |= dict.fromkeys(["SER", "/STBY", "RANGE", "/WR", "REFSEL", "VDRIVE"], "+3V3")
    right: Nets = {"CONVST": "CONVST", "/CS": "CONVERTER_SELECT", "SCLK": "CONVERTER_CLOCK", "DOUTA": "CONVERTER_DATA"}
    right |= {"RESET": "CONVERTER_RESET", "BUSY": None, "FRSTDATA": None, "DOUTB-D": None, "AVCC": "+5V"}
    bypassed = {"REGCAPA": 1e-6, "REGCAPD": 1e-6, "REFOUT": 100e-9, "REFCAP": 10e-6}
    sheet.box(parts.CONVERTER, (10, 9), left, right | {pin: f".{pin}" for pin in bypassed}, 20)
    for at, (pin, farads) in enumerate(bypassed.items()):
        sheet.two(capacitor(farads), (57 - 8 * at, 37), "v", f".{pin}", "GND")

    sheet.note((66, 4), "It rests on the reference, which vouches for every frame")
    sources = [*(f"AMPS{number}" for number in range(1, 6)), "+PROBE", "-PROBE", "REFERENCE"]
    right = {"D": "METER", "A0": "ADDRESS0", "A1": "ADDRESS1", "A2": "ADDRESS2", "EN": "+3V3"}
    right |= {"VDD": "+12V", "VSS": "-5V", "GND": "GND"}
    sheet.box(parts.MULTIPLEXER, (76, 9), {f"S{number}": net for number, net in enumerate(sources, 1)}, right)
    decouple(sheet, (40, 48), ["+5V", "+5V", "+5V", "+5V", "+3V3", "+12V", "-5V"])


def trims(sheet: Sheet) -> rails.SwitchBank:
    sheet.note((2, 4), "Trims, at 0x48")
    left = I2C | {"VREFIN": "REFERENCE", "ADDR0": "GND", "/LDAC": "GND", "/CLR": "+3V3", "AVDD": "+3V3", "GND": "GND"}
    right: Nets = {f"VOUT{letter}": f"TRIM{at}" if at <= 5 else None for at, letter in enumerate("ABCDEFGH", 1)}
    sheet.box(parts.TRIMS, (11, 9), left, right, 14)

    sheet.note((36, 4), "Expander, at 0x74")
    port0 = [*(f"ADDRESS{bit}" for bit in range(3)), *(f"CHECK{number}" for number in range(1, 6))]
    port1 = [*(f"USER{bit}" for bit in range(7)), "CONVERTER_RESET"]
    left = I2C | {"A0": "GND", "A1": "GND", "/RESET": "+3V3", "/INT": None, "VCC": "+3V3", "GND": "GND"}
    right = {f"P{port}{bit}": net for port, nets in enumerate([port0, port1]) for bit, net in enumerate(nets)}
    sheet.box(parts.EXPANDER, (44, 9), left, right, 14)
    sheet.note((72, 4), "Its pins float at power-on")
    for at, net in enumerate([*port0, *port1]):
        sheet.two(resistor(100e3), (80 + 24 * (at // 8), 9 + 4 * (at % 8)), ">", net, "GND")

    sheet.note((2, 45), "2.5 V, and ±0.25 V for the short check")
    left = {"VIN": "+5V", "GND": "GND", "TEMP": None, "NR": None}
    sheet.box(parts.REFERENCE, (5, 52), left, {"VOUT": "~REFERENCE"})
    sheet.port("REFERENCE", (22, 48), ">")
    sheet.two(capacitor(10e-6), (20, 55), "v", "~REFERENCE", "GND")
    amplifiers = sheet.new(parts.AMPLIFIERS)
    sheet.two(precise(18e3), (31, 52), ">", "~REFERENCE", ".tenth")
    sheet.two(precise(2e3), (39, 54), "v", ".tenth", "GND")
    sheet.put("amplifier", amplifiers, (52, 53), {"PA": ".tenth", "NA": "~+PROBE", "OUTA": "~+PROBE"})
    sheet.port("+PROBE", (64, 53), ">")
    sheet.two(precise(20e3), (31, 67), ">", "~REFERENCE", ".null")
    sheet.put("amplifier", amplifiers, (52, 66), {"PB": "GND", "NB": ".null", "OUTB": "~-PROBE"})
    sheet.two(precise(2e3), (52, 74), ">", ".null", "~-PROBE")
    sheet.port("-PROBE", (64, 66), ">")
    sheet.box(amplifiers, (5, 72), {"VCC": "+5V"}, {"VEE": "-5V"})

    sheet.note((74, 45), "The supplies of the rails' switches, and the spare one")
    chips = [sheet.new(parts.SWITCHES) for _ in range(3)]
    for at, chip in enumerate(chips):
        place = (78 + 24 * (at % 2), 51 + 18 * (at // 2))
        sheet.box(chip, place, {"VDD": "+24V", "VSS": "-18V"}, {"GND": "GND", "FF": None})
    decouple(sheet, (4, 82), ["+3V3", "+3V3", "+5V", "+5V", "-5V", *["+24V", "-18V"] * 3])
    return rails.SwitchBank(chips)


def connectors(sheet: Sheet) -> None:
    # The link is on the board that fits only that DMD, so that no jumper can be left wrong.
    sheet.note((2, 4), "The DMD's board joins DMD_IO to the LEVEL that its inputs follow")
    for number in (1, 2):
        sheet.two(resistor(47), (14, 5 + 4 * number), ">", f"BUFFER{number}", f"LEVEL{number}")

    inputs = ["IDLE_HIGH", "TCK", "TMS", "TDI", "USER0", "USER1", "USER2", "USER3"]
    outputs = ["DMD_INPUT", "DMD_TCK", "DMD_TMS", "DMD_TDI", *(f"DMD_USER{bit}" for bit in range(4))]
    left: Nets = {f"A{at}": net for at, net in enumerate(inputs, 1)}
    left |= {"DIR": "+3V3", "/OE": "NO_SIGNALS", "VCCA": "+3V3"}
    right: Nets = {f"B{at}": net for at, net in enumerate(outputs, 1)}
    sheet.box(parts.SHIFTER_OUT, (10, 19), left, right | {"VCCB": "DMD_IO", "GND": "GND"}, 14)
    left = {"A": "TDO", "DIR": "GND", "VCCA": "+3V3"}
    sheet.box(parts.SHIFTER_IN, (10, 46), left, {"B": "DMD_TDO", "VCCB": "DMD_IO", "GND": "GND"}, 14)

    sheet.note((2, 55), "Reset is released only if both the bridge and the controller release it")
    right = {"Y": "DMD_RESET", "VCC": "DMD_IO", "GND": "GND"}
    sheet.box(parts.AND_GATE, (14, 60), {"A": "RELEASE", "B": "CONTROLLER_RESET"}, right, 10)
    sheet.note((2, 69), "At the controller's own levels, and low if the bridge is dead")
    right = {"Y1": "PARKZ", "Y2": "LIGHT_ENABLE", "Y3": "BUS_ENABLE", "VCC": "CONTROLLER_IO", "GND": "GND"}
    sheet.box(parts.BUFFERS, (10, 74), {"A1": "UNPARK", "A2": "LIGHT", "A3": "SIGNALS"}, right, 14)

    pulls = [("DMD_INPUT", 10e3, "GND"), ("DMD_RESET", 10e3, "GND"), ("DMD_TDO", 100e3, "GND")]
    pulls += [("IDLE_HIGH", 10e3, "+3V3")]
    pulls += [("CONTROLLER_RESET", 100e3, "DMD_IO"), *((net, 100e3, "GND") for net in ["UNPARK", "LIGHT", "SIGNALS"])]
    for at, (net, ohms, supply) in enumerate(pulls):
        sheet.two(resistor(ohms), (54, 14 + 5 * at), ">", net, supply)
    decouple(sheet, (52, 80), ["+3V3", "+3V3", "DMD_IO", "DMD_IO", "DMD_IO", "CONTROLLER_IO"])

    sheet.note((70, 4), "To the DMD's board")
    supplies = [net for number in range(1, 6) for net in [f"RAIL{number}", "GND", f"SENSE{number}", "GND"]]
    signals = ["DMD_RESET", "GND", *outputs[1:], "DMD_TDO", "DIODE_PLUS", "DIODE_MINUS", "GND", "RAIL1", "GND"]
    straight(sheet, (79, 9), [*supplies, *signals, "GND", "LEVEL1", "LEVEL2", "DMD_IO", "GND"])
    sheet.note((98, 4), "To the controller's board")
    controls = ["CONTROLLER_IO", "GND", "PARKZ", "LIGHT_ENABLE", "BUS_ENABLE", "CONTROLLER_RESET", "SCK_OR_SDA", "GND"]
    straight(sheet, (110, 9), [*controls, "MOSI_OR_SCL", "GND", "MISO", "SELECT", "USER4", "USER5", "USER6", "GND"])
