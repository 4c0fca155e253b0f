"""Every part but the resistors and capacitors."""

# What each part was checked against. "symbol" is KiCad's, and "-" means not checked.
#
# Part                     Pins                             Supply range              Enable or straps
# TS5A3159                 data sheet                       data sheet                data sheet
# ADG5412BF                ADG5412's data sheet; pin 12: -  data sheet                data sheet
# TCA9539                  data sheets in part, and         data sheet                data sheet, for the address
#                          TCA9555's symbol
# AD8422                   data sheet                       data sheet                data sheet, for the gain
# 74LV123A                 74HC123's symbol                 -                         data sheet
# AD7606B                  AD7606's symbol, which its       data sheet                -
#                          data sheet calls compatible
# ADG1408                  symbol                           absolute rating only      -
# TEC 2, R-78B, OPA2197,   symbol                           the symbol's description  TEC 2's open remote pin: -
# the linear regulators
# Pico                     published pin tables             -                         3V3_EN: -
# DAC7578, REF5025, LM339, symbol                           -                         the symbol's pin names only
# TMP411, the other logic
#
# The suppressor's pins were not compared with a symbol. Also not checked: both converters' timing tables, the names
# of the footprints, and whether each part number can be ordered.

from .model import Kind

ADI, TI = "Analog Devices", "Texas Instruments"
SOIC8, SOIC14 = "Package_SO:SOIC-8_3.9x4.9mm_P1.27mm", "Package_SO:SOIC-14_3.9x8.7mm_P1.27mm"
TSSOP16, TSSOP24 = "Package_SO:TSSOP-16_4.4x5mm_P0.65mm", "Package_SO:TSSOP-24_4.4x7.8mm_P0.65mm"
SOT23, SOT89 = "Package_TO_SOT_SMD:SOT-23", "Package_TO_SOT_SMD:SOT-89-3"
TO126, TO220 = "Package_TO_SOT_THT:TO-126-3_Vertical", "Package_TO_SOT_THT:TO-220-3_Vertical"


def lines(template: str, units: str | range | list[str]) -> str:
    """A SPICE line for each unit of a part, with its name in place of #."""
    return "\n".join(template.replace("#", str(unit)) for unit in units)


def header(*names: str, rows: int = 2) -> Kind:
    """Pins of one name are joined."""
    count = len(names) // rows
    pinout = " ".join(f"{number}:{name}:p" for number, name in enumerate(names, 1))
    number = f"TSW-1{count:02}-07-G-{'D' if rows == 2 else 'S'}"
    footprint = f"Connector_PinHeader_2.54mm:PinHeader_{rows}x{count:02}_P2.54mm_Vertical"
    return Kind("J", f"header {rows}×{count}", "Samtec", number, footprint, pinout)


# The other pins of the 40 are in the order of their GPIO numbers.
GPIO_PINS = [1, 2, 4, 5, 6, 7, 9, 10, 11, 12, 14, 15, 16, 17, 19, 20, 21, 22, 24, 25, 26, 27, 29]
GPIO = dict(enumerate(GPIO_PINS)) | {26: 31, 27: 32, 28: 34}

# fmt: off
PICO = Kind(
    "A", "Raspberry Pi Pico", "Raspberry Pi", "SC0915", "Module:RaspberryPi_Pico_Common_THT",
    " ".join(f"{number}:GP{gpio}:b" for gpio, number in GPIO.items())
    + " 3,8,13,18,23,28,33,38:GND:P 30:RUN:p 35:ADC_VREF:p 36:3V3:S 37:3V3_EN:p 39:VSYS:P 40:VBUS:p",
    "X{ref} {VSYS} {GND} {p3V3} {GND} switcher volts=3.3 least=1.8 idle=100\n"
    + lines("VPICO_GP# {GP#} 0 DC 0", [*map(str, range(10)), "19"]),
    supplies=(("VSYS", "GND", 1.8, 5.5),),
)

CONVERTER = Kind(
    "U", "AD7606B", ADI, "AD7606BBSTZ", "Package_QFP:LQFP-64_10x10mm_P0.5mm",
    "1,37,38,48:AVCC:P 2,26,35,40,41,47:AGND:P 3,4,5:OS0-2:i 6:SER:i 7:/STBY:i 8:RANGE:i 9:CONVST:i 10:/WR:i "
    "11:RESET:i 12:SCLK:i 13:/CS:i 14:BUSY:o 15:FRSTDATA:o 16,17,18,19,20,21,22:DB0-6:i 23:VDRIVE:P 24:DOUTA:o "
    "25,27,28:DOUTB-D:o 29,30,31,32,33:DB11-15:i 34:REFSEL:i 36:REGCAPA:p 39:REGCAPD:p 42:REFOUT:p 43,46:REFGND:P "
    "44,45:REFCAP:p 50,52,54,56,58,60,62,64:VxGND:i " + " ".join(f"{47 + 2 * n}:V{n}:i" for n in range(1, 9)),
    "R{ref} {AVCC} 0 110\nV{ref} {ref}_bias 0 2\n"
    + lines("R{ref}_# {V#} {ref}_bias 5Meg\nE{ref}_# CONVERTER_V# 0 {V#} 0 1", range(1, 9)),
    "Analog_ADC:AD7606", (("AVCC", "AGND", 4.75, 5.25), ("VDRIVE", "AGND", 1.71, 3.6)),
)

TRIMS = Kind(
    "U", "DAC7578", TI, "DAC7578SPW", TSSOP16,
    "1:/LDAC:i 2:ADDR0:i 3:AVDD:P 4:VOUTA:o 5:VOUTC:o 6:VOUTE:o 7:VOUTG:o 8:VREFIN:i 9:/CLR:i 10:VOUTH:o 11:VOUTF:o "
    "12:VOUTD:o 13:VOUTB:o 14:GND:P 15:SDA:b 16:SCL:i",
    lines("VTRIMS_# {ref}_# 0 DC 0\nB{ref}_# {VOUT#} 0 V=V({ref}_#)*V({VREFIN})", "ABCDE"),
    "Analog_DAC:DAC7578xPW", (("AVDD", "GND", 2.7, 5.5),),
)

EXPANDER = Kind(
    "U", "TCA9539", TI, "TCA9539PWR", TSSOP24,
    "1:/INT:c 2:A1:i 3:/RESET:i 12:GND:P 21:A0:i 22:SCL:i 23:SDA:b 24:VCC:P "
    + " ".join(f"{4 + bit}:P0{bit}:b {13 + bit}:P1{bit}:b" for bit in range(8)),
    lines("VEXPANDER_P0# {P0#} 0 DC 0", range(8)),
    "Interface_Expansion:TCA9555PWR", (("VCC", "GND", 1.65, 3.6),),
)

MULTIPLEXER = Kind(
    "U", "ADG1408", ADI, "ADG1408YRUZ", TSSOP16,
    "1:A0:i 2:EN:i 3:VSS:P 4:S1:p 5:S2:p 6:S3:p 7:S4:p 8:D:p 9:S8:p 10:S7:p 11:S6:p 12:S5:p 13:VDD:P 14:GND:P "
    "15:A2:i 16:A1:i",
    "X{ref} {S1} {S2} {S3} {S4} {S5} {S6} {S7} {S8} {A0} {A1} {A2} {EN} {D} multiplexer",
    "Analog_Switch:ADG1408YRUZ", (("VDD", "VSS", 9, 33),),
)

SWITCHES = Kind(
    "U", "ADG5412BF", ADI, "ADG5412BFBRUZ", TSSOP16,
    "1:IN1:i 2:D1:p 3:S1:p 4:VSS:P 5:GND:P 6:S4:p 7:D4:p 8:IN4:i 9:IN3:i 10:D3:p 11:S3:p 12:FF:o 13:VDD:P 14:S2:p "
    "15:D2:p 16:IN2:i",
    lines("X{ref}_# {S#} {D#} {IN#} switch ohms=10", "1234"),
    "Analog_Switch:DG412xUE", (("VDD", "VSS", 10, 44),),
)

CHANGEOVER = Kind(
    "U", "TS5A3159", TI, "TS5A3159DBVR", "Package_TO_SOT_SMD:SOT-23-6",
    "1:NO:p 2:GND:P 3:NC:p 4:COM:p 5:VCC:P 6:IN:i",
    "X{ref} {NO} {NC} {COM} {IN} changeover",
    "Analog_Switch:TS5A3159DBV", (("VCC", "GND", 1.65, 5.5),),
)

AMPLIFIERS = Kind(
    "U", "OPA2197", TI, "OPA2197IDR", SOIC8,
    "1:OUTA:o 2:NA:i 3:PA:i 4:VEE:P 5:PB:i 6:NB:i 7:OUTB:o 8:VCC:P",
    lines("X{ref}# {P#} {N#} {OUT#} {VCC} {VEE} amplifier", "AB"),
    "Amplifier_Operational:OPA2197xD", (("VCC", "VEE", 4.5, 36),),
)

SHUNT_AMPLIFIER = Kind(
    "U", "AD8422", ADI, "AD8422BRZ", SOIC8,
    "1:INN:i 2:RG1:p 3:RG2:p 4:INP:i 5:VEE:P 6:REF:i 7:OUT:o 8:VCC:P",
    "X{ref} {INP} {INN} {RG1} {RG2} {OUT} {VCC} {VEE} instrumentation",
    "Amplifier_Instrumentation:AD8422ARZ", (("VCC", "VEE", 4.6, 36),),
)

REFERENCE = Kind(
    "U", "REF5025", TI, "REF5025IDR", SOIC8, "1,7,8:NC:n 2:VIN:P 3:TEMP:p 4:GND:P 5:NR:p 6:VOUT:S",
    "X{ref} {VIN} {VOUT} linear volts=2.5 drop=0.2", "Reference_Voltage:REF5025ID", (("VIN", "GND", 2.7, 18),),
)

ONE_SHOT = Kind(
    "U", "74LV123A", TI, "SN74LV123APWR", TSSOP16,
    "1:/A1:i 2:B1:i 3:/CLR1:i 4:/Q1:o 5:Q2:o 6:C2:p 7:RC2:p 8:GND:P 9:/A2:i 10:B2:i 11:/CLR2:i 12:/Q2:o 13:Q1:o "
    "14:C1:p 15:RC1:p 16:VCC:P",
    "X{ref} {notA1} {B1} {notCLR1} {RC1} {Q1} {VCC} one_shot", "74xx:74HC123", (("VCC", "GND", 2, 5.5),),
)

FLIP_FLOPS = Kind(
    "U", "74HC74", TI, "SN74HC74DR", SOIC14,
    "1:/CLR1:i 2:D1:i 3:CLK1:i 4:/SET1:i 5:Q1:o 6:/Q1:o 7:GND:P 8:/Q2:o 9:Q2:o 10:/SET2:i 11:CLK2:i 12:D2:i "
    "13:/CLR2:i 14:VCC:P",
    lines("X{ref}_# {D#} {CLK#} {notCLR#} {Q#} {notQ#} {VCC} flip_flop", "12"), "74xx:74HC74", (("VCC", "GND", 2, 6),),
)

NOR_GATES = Kind(
    "U", "74HC02", TI, "SN74HC02DR", SOIC14,
    "1:Y1:o 2:A1:i 3:B1:i 4:Y2:o 5:A2:i 6:B2:i 7:GND:P 8:A3:i 9:B3:i 10:Y3:o 11:A4:i 12:B4:i 13:Y4:o 14:VCC:P",
    lines("B{ref}_# {Y#} 0 V=V({VCC})*(1-high(V({A#})))*(1-high(V({B#})))", "1234"),
    "74xx:74HC02", (("VCC", "GND", 2, 6),),
)

COMPARATORS = Kind(
    "U", "LM339", TI, "LM339DR", SOIC14,
    "1:OUT2:c 2:OUT1:c 3:VCC:P 4:N1:i 5:P1:i 6:N2:i 7:P2:i 8:N3:i 9:P3:i 10:N4:i 11:P4:i 12:GND:P 13:OUT4:c 14:OUT3:c",
    lines("X{ref}_# {P#} {N#} {OUT#} comparator", "1234"), "Comparator:LM339", (("VCC", "GND", 2, 30),),
)

SHIFTER_OUT = Kind(
    "U", "74LVC8T245", TI, "SN74LVC8T245PWR", TSSOP24,
    "1:VCCA:P 2:DIR:i 11,12,13:GND:P 22:/OE:i 23,24:VCCB:P "
    + " ".join(f"{2 + n}:A{n}:b {22 - n}:B{n}:b" for n in range(1, 9)),
    "B{ref} {B1} 0 I=(V({B1})-V({VCCB})*high(V({A1})))*high(V({DIR}))*(1-high(V({notOE})))/50",
    "Logic_LevelTranslator:SN74AVC8T245PW", (("VCCA", "GND", 1.65, 5.5), ("VCCB", "GND", 1.65, 5.5)),
)

SHIFTER_IN = Kind(
    "U", "74LVC1T45", TI, "SN74LVC1T45DBVR", "Package_TO_SOT_SMD:SOT-23-6",
    "1:VCCA:P 2:GND:P 3:A:b 4:B:b 5:DIR:i 6:VCCB:P", "",
    "Logic_LevelTranslator:SN74LVC1T45DBV", (("VCCA", "GND", 1.65, 5.5), ("VCCB", "GND", 1.65, 5.5)),
)

AND_GATE = Kind(
    "U", "74LVC1G08", TI, "SN74LVC1G08DBVR", "Package_TO_SOT_SMD:SOT-23-5", "1:A:i 2:B:i 3:GND:P 4:Y:o 5:VCC:P",
    "B{ref} {Y} 0 V=V({VCC})*high(V({A}))*high(V({B}))", "74xGxx:74LVC1G08", (("VCC", "GND", 1.65, 5.5),),
)

BUFFERS = Kind(
    "U", "74LVC3G34", TI, "SN74LVC3G34DCUR", "Package_SO:VSSOP-8_2.3x2mm_P0.5mm",
    "1:A1:i 2:Y3:o 3:A2:i 4:GND:P 5:Y2:o 6:A3:i 7:Y1:o 8:VCC:P",
    lines("B{ref}_# {Y#} 0 V=V({VCC})*high(V({A#}))", "123"), "74xGxx:74LVC3G34", (("VCC", "GND", 1.65, 5.5),),
)

DIODE_SENSOR = Kind(
    "U", "TMP411A", TI, "TMP411ADR", SOIC8, "1:VCC:P 2:DP:p 3:DN:p 4:/THERM:c 5:GND:P 6:/ALERT:c 7:SDA:b 8:SCL:i", "",
    "Sensor_Temperature:TMP411", (("VCC", "GND", 2.7, 5.5),),
)


def step_down(volts: float, least: float) -> Kind:
    name = f"R-78B{volts:.1f}-2.0"
    return Kind(
        "U", name, "RECOM", name, "Converter_DCDC:Converter_DCDC_RECOM_R-78B-2.0_THT", "1:IN:P 2:GND:P 3:OUT:S",
        f"X{{ref}} {{IN}} {{GND}} {{OUT}} {{GND}} switcher volts={volts} least={least} idle=1k",
        f"Regulator_Switching:{name}", (("IN", "GND", least, 32),),
    )


ISOLATED_24V = Kind(
    "U", "TEC 2-1215WI", "Traco Power", "TEC 2-1215WI", "Converter_DCDC:Converter_DCDC_TRACO_TMR-xxxx_THT",
    "1:INN:P 2:INP:P 3:OFF:p 5,8:NC:n 6:OUTP:S 7:OUTN:p",
    "X{ref} {INP} {INN} {OUTP} {OUTN} switcher volts=24 least=4.5 idle=3k amps=0.083",
    "Converter_DCDC:TEC2-1215WI", (("INP", "INN", 4.5, 18),),
)
PLUS_12V = Kind(
    "U", "L78L12", "STMicroelectronics", "L78L12ACUTR", SOT89, "1:OUT:S 2:GND:P 3:IN:P",
    "X{ref} {IN} {OUT} linear volts=12 drop=2", "Regulator_Linear:L78L12_SOT89", (("IN", "GND", 14.5, 27),),
)
MINUS_18V = Kind(
    "U", "MC7918", "onsemi", "MC7918CTG", TO220, "1:GND:P 2:IN:P 3:OUT:S",
    "X{ref} {IN} {OUT} linear volts=-18 drop=2", "Regulator_Linear:LM7918_TO220", (("GND", "IN", 21, 33),),
)
MINUS_5V = Kind(
    "U", "L79L05", "STMicroelectronics", "L79L05ACUTR", SOT89, "1:GND:P 2:IN:P 3:OUT:S",
    "X{ref} {IN} {OUT} linear volts=-5 drop=2", "Regulator_Linear:L79L05_SOT89", (("GND", "IN", 7, 20),),
)


def transistor(name: str, maker: str, number: str, footprint: str, legs: str, model: str) -> Kind:
    """`legs` are its pins from the first."""
    pinout = " ".join(f"{at}:{leg}:{'i' if leg in 'BG' else 'p'}" for at, leg in enumerate(legs, 1))
    if "B" in legs:
        return Kind("Q", name, maker, number, footprint, pinout, "{ref} {C} {B} {E} " + model, f"Transistor_BJT:{name}")
    return Kind("Q", name, maker, number, footprint, pinout, "M{ref} {D} {G} {S} " + model, f"Transistor_FET:{name}")


POWER_NPN = transistor("BD437", "onsemi", "BD437G", TO126, "ECB", "power_npn")
MEDIUM_NPN = transistor("BD139", "STMicroelectronics", "BD139-16", TO126, "ECB", "medium_npn")
MEDIUM_PNP = transistor("BD140", "STMicroelectronics", "BD140-16", TO126, "ECB", "medium_pnp")
SMALL_NPN = transistor("MMBT3904", "onsemi", "MMBT3904LT1G", SOT23, "BEC", "small_npn")
SMALL_PNP = transistor("MMBT3906", "onsemi", "MMBT3906LT1G", SOT23, "BEC", "small_pnp")
N_FET = transistor("AO3400A", "Alpha & Omega", "AO3400A", SOT23, "GSD", "n_fet")
P_FET = transistor("IRF4905", "Infineon", "IRF4905PBF", TO220, "GDS", "p_fet")

DIODE = Kind(
    "D", "1N4148W", "Diodes Inc.", "1N4148W-7-F", "Diode_SMD:D_SOD-123", "2:A:p 1:K:p",
    "{ref} {A} {K} small_diode", "Diode:1N4148W",
)
RECTIFIER = Kind(
    "D", "B340", "Diodes Inc.", "B340-13-F", "Diode_SMD:D_SMC", "2:A:p 1:K:p", "{ref} {A} {K} schottky", "Diode:B340",
)
SUPPRESSOR = Kind("D", "SMBJ13A", "Littelfuse", "SMBJ13A", "Diode_SMD:D_SMB", "2:A:p 1:K:p")
FUSE = Kind(
    "F", "3 A slow", "Littelfuse", "0452003.MRL", "Fuse:Fuse_Littelfuse-NANO2-451_453", "1:1:p 2:2:p",
    "R{ref} {p1} {p2} 0.03",
)
TERMINAL = Kind(
    "J", "terminal", "Phoenix Contact", "1715721",
    "TerminalBlock_Phoenix:TerminalBlock_Phoenix_MKDS-1,5-2-5.08_1x02_P5.08mm_Horizontal", "1:+:p 2:-:p",
)
# fmt: on
