"""The monitor bench: modules and resistors, wired by hand. Pins are named as the modules print them."""

from .bridge import PICO_NETS
from .model import Circuit, Kind, Nets, Sheet
from .parts import PICO
from .passives import ENDS, engineering

# With the plain AD7606's 1 MΩ across the lower one, these divide by 2.5 and by 3.
# An AD7606B module works too, with 30 kΩ and 40 kΩ as the upper ones. Solder them close to the converter.
# A divider is the only load on a rail: 0.37 mA at 18 V.
LOWER, UPPER_FOR_RAILS, UPPER_FOR_INPUT = 20e3, 29.4e3, 39.2e3


def module(value: str, maker: str, number: str, pins: str, prefix: str = "A") -> Kind:
    return Kind(prefix, value, maker, number, "", " ".join(f":{name}:p" for name in pins.split()))


def leaded(ohms: float, percent: float = 1) -> Kind:
    value = engineering(ohms, "Ω") + ("" if percent == 1 else f" {percent}%")
    return Kind("R", value, "any", "metal film, with leads", "", ENDS, amount=ohms)


# The modules' pin names and item numbers were not checked against their makers' pages.
# The converter feeds about 2 µA into each input that has no divider: LOGIC1, LOGIC2 and RESET.
CONVERTER = module(
    "AD7606 module",
    "any",
    "set for SPI",
    "V1 V2 V3 V4 V5 V6 V7 V8 +5V VIO GND RANGE OS0 OS1 OS2 DB15 CVA CVB RST RD CS DB7",
)
SWITCH = module("high-side switch module", "Pololu", "2814", "VIN GND ON VOUT")
THERMOCOUPLE = module("MCP9601 breakout", "Adafruit", "5165", "VIN GND SDA SCL ADDR T+ T-")
PROBE = module("type K thermocouple", "any", "fine wire, insulated", "+ -", "T")
CONTACT = module("contact", "any", "closed when good", "1 2", "S")
SUPPLY = module("supply", "any", "what the board needs", "+ -", "G")
ADAPTER = module("5 V adapter", "any", "1 A, low noise", "+ -", "G")
BOARD = module("your board", "", "", "LOGIC1 LOGIC2 VOFFSET VBIAS VRESET INPUT RETURN PARKZ RESET GND", "X")
SCHOTTKY = Kind("D", "1N5817", "any", "1N5817", "", "2:A:p 1:K:p")
# A power Schottky diode would leak enough from GP8 to lift a 1.8 V park input over its supply.
SMALL_SCHOTTKY = Kind("D", "BAT85", "any", "BAT85", "", "2:A:p 1:K:p")


def circuit() -> Circuit:
    bench = Circuit("dmdhil monitor bench", {"GND": 0, "+5V": 5, "+3V3": 3.3})
    sheet = bench.sheet("monitor", "The monitor bench")
    board(sheet)
    pico(sheet)
    return bench


def board(sheet: Sheet) -> None:
    # The board's current has a wire of its own, or its drop would be added to every reading.
    sheet.box(SUPPLY, (2, 8), {}, {"+": ".supply", "-": "RETURN"}, 8)
    sheet.box(SWITCH, (20, 8), {"VIN": ".supply", "ON": "GP5", "GND": "RETURN"}, {"VOUT": "~INPUT"}, 14)
    sheet.port("INPUT", (38, 8), ">")
    sheet.two(leaded(4.7e3), (52, 8), ">", "GP5", "GND")

    taps = ["LOGIC1", "LOGIC2", "VOFFSET", "VBIAS", "VRESET"]
    left: Nets = {"INPUT": "INPUT", "RETURN": "RETURN", "PARKZ": "PARKZ", "RESET": "DMD_RESET", "GND": "GND"}
    sheet.box(BOARD, (7, 22), left, {tap: f".{tap}" for tap in taps}, 16)
    for index, tap in enumerate([*taps, ""]):
        y, divided = 19 + 5 * index + 5 * max(index - 2, 0), f".V{index + 1}"
        if index < 2:
            sheet.two(leaded(1e3), (38, y), ">", f".{tap}", divided)
            continue
        upper = leaded(UPPER_FOR_RAILS if tap else UPPER_FOR_INPUT, 0.1)
        sheet.two(upper, (38, y), ">", f".{tap}" if tap else "INPUT", divided)
        sheet.two(leaded(LOWER, 0.1), (46, y + 1), "v", divided, "GND")

    left = {f"V{number}": f".V{number}" for number in range(1, 7)}
    left |= {"V7": "V7", "V8": "+3V3", "RANGE": "+3V3", "VIO": "+3V3", "+5V": "+5V"}
    left |= dict.fromkeys(["OS0", "OS1", "OS2", "DB15", "GND"], "GND")
    right: Nets = {"RST": ".reset", "DB7": ".16", "CS": ".17", "RD": ".18", "CVA": ".19", "CVB": ".19"}
    sheet.box(CONVERTER, (68, 19), left, right, 14)

    sheet.note((2, 16), "RETURN meets GND only on your board.")
    sheet.two(leaded(1e3), (10, 38), ">", "DMD_RESET", "V7")
    sheet.note((2, 47), "The board pulls its park input up.")
    sheet.two(SMALL_SCHOTTKY, (7, 52), ">", "PARKZ", "~GP8")
    sheet.two(leaded(1e3), (14, 54), "v", "~GP8", "GND")
    sheet.port("GP8", (18, 52), ">")


def pico(sheet: Sheet) -> None:
    gpio = {net: f"GP{number}" for number, net in PICO_NETS.items()}
    left: Nets = {"GP0": ".reset", gpio["CONVERTER_DATA"]: ".16", gpio["CONVERTER_SELECT"]: ".17"}
    left |= {gpio["CONVERTER_CLOCK"]: ".18", gpio["CONVST"]: ".19"}
    right: Nets = {gpio["FIXTURE_SDA"]: ".sda", gpio["FIXTURE_SCL"]: ".scl", "GP5": "GP5", "GP8": "GP8"}
    right |= {
        "GP9": "LIGHT",
        gpio["LID"]: "LID",
        gpio["ESD_GOOD"]: "ESD_GOOD",
        "VSYS": "VSYS",
        "3V3_EN": "RUNS",
        "3V3": "+3V3",
        "GND": "GND",
    }
    sheet.box(PICO, (90, 19), left, right, 16)
    left = {"SDA": ".sda", "SCL": ".scl", "VIN": "+3V3", "ADDR": "GND", "GND": "GND"}
    sheet.box(THERMOCOUPLE, (118, 19), left, {"T+": ".plus", "T-": ".minus"}, 12)
    sheet.box(PROBE, (120, 37), {}, {"+": ".plus", "-": ".minus"}, 10)

    sheet.box(ADAPTER, (68, 8), {}, {"+": "+5V", "-": "GND"}, 8)
    sheet.two(SCHOTTKY, (88, 8), ">", "+5V", "VSYS")
    # On USB power alone the Pico stays off, or it would drive a converter that has no supply.
    sheet.two(leaded(10e3), (106, 8), ">", "+5V", "~RUNS")
    sheet.two(leaded(10e3), (114, 9), "v", "~RUNS", "GND")
    sheet.port("RUNS", (118, 8), ">")
    sheet.note((66, 56), "The lid's switch, and the relay of the ESD monitor")
    for x, net in [(72, "LID"), (104, "ESD_GOOD")]:
        sheet.box(CONTACT, (x, 61), {"1": "+3V3"}, {"2": f"~{net}"}, 8)
        sheet.two(leaded(4.7e3), (x + 11, 63), "v", f"~{net}", "GND")
        sheet.port(net, (x + 14, 61), ">")
    sheet.note((92, 46), "To the light's enable, which must be off when low")
    sheet.two(leaded(1e3), (98, 50), ">", "LIGHT", "GND")
