"""The netlist, the bill of materials, the SPICE deck and the twin's values."""

import csv
import io
import uuid

from design import guard, rails
from design.model import Circuit, Kind, Part

MADE = "Made by firmware-stub/circuit/build.py."


def netlist(circuit: Circuit) -> str:
    """KiCad's netlist, version E, which its board editor imports."""
    lines = ['(export (version "E")', f'  (design (source "{circuit.title}") (tool "build.py"))', "  (components"]
    for part in circuit.parts:
        kind = part.kind
        lines += [
            f'    (comp (ref "{part.ref}") (value "{kind.value}") (footprint "{kind.footprint}")',
            f'      (fields (field (name "Manufacturer") "{kind.maker}") (field (name "MPN") "{kind.number}"))',
            f'      (libsource (lib "dmdhil") (part "{kind.number}"))',
            f'      (sheetpath (names "/") (tstamps "/")) (tstamps "{uuid.uuid5(uuid.NAMESPACE_OID, part.ref)}"))',
        ]
    lines += ["  )", "  (libparts"]
    for number, kind in {part.kind.number: part.kind for part in circuit.parts}.items():
        lines.append(f'    (libpart (lib "dmdhil") (part "{number}") (pins')
        lines += [f'      (pin (num "{pin.number}") (name "{pin.name}") (type "{pin.type}"))' for pin in kind.pins]
        lines.append("    ))")
    lines += ["  )", "  (nets"]
    for code, (name, nodes) in enumerate(circuit.nets().items(), 1):
        lines.append(f'    (net (code "{code}") (name "{name}")')
        lines += [
            f'      (node (ref "{part.ref}") (pin "{pin.number}") (pinfunction "{pin.name}") (pintype "{pin.type}"))'
            for part, pin in nodes
        ]
        lines.append("    )")
    return "\n".join([*lines, "  )", ")", ""])


def bill(circuit: Circuit) -> str:
    groups: dict[Kind, list[str]] = {}
    for part in circuit.parts:
        if part.kind.maker:
            groups.setdefault(part.kind, []).append(part.ref)
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["References", "Quantity", "Value", "Manufacturer", "MPN", "Footprint"])
    for kind, refs in sorted(groups.items(), key=lambda group: (group[0].prefix, group[0].amount, group[0].number)):
        table.writerow([" ".join(refs), len(refs), kind.value, kind.maker, kind.number, kind.footprint])
    # With the mark, spreadsheets read Ω and µ right.
    return "\ufeff" + text.getvalue()


def node(net: str) -> str:
    return "0" if net == "GND" else net.replace("+", "PLUS_").replace("-", "MINUS_")


def spice_lines(part: Part) -> str:
    def field(pin: str) -> str:
        return {"+": "plus", "-": "minus"}.get(pin) or ("p" if pin[0].isdigit() else "") + pin.replace("/", "not")

    nets = {field(pin): node(net or f"{part.ref}_{field(pin)}") for pin, net in part.nets.items()}
    text = part.kind.spice.format(ref=part.ref, amount=f"{part.kind.amount:g}", **nets)
    return f"{text} $ tolerance {part.kind.tolerance:g}" if part.kind.tolerance else text


def deck(circuit: Circuit, models: str) -> str:
    lines = [
        f"* {circuit.title}. {MADE}",
        "* Add a supply on INLET, loads on RAILn and SENSEn, and DMD_IO's link. The sources VPICO, VEXPANDER and VTRIMS",
        "* stand for those chips' pins; a trim is a share of the reference. CONVERTER_Vn is what the converter sees.",
        "",
        models,
    ]
    for sheet in circuit.sheets:
        lines += [f"* {sheet.title}", *(spice_lines(part) for part in sheet.parts if part.kind.spice), ""]
    return "\n".join(lines)


def twin_values() -> str:
    def row(name: str, what: str, values: list[float]) -> str:
        figures = ", ".join(f"{value:.2e}" for value in values)
        return f"/// {what}\n#[rustfmt::skip]\npub(super) const {name}: [f64; {len(values)}] = [{figures}];\n"

    def of_rails(name: str, what: str, values: list[float]) -> str:
        return row(name, f"By channel: {what}.", values)

    every = rails.RAILS
    return "\n".join(
        [
            f"//! Values of the bridge's circuit. {MADE}\n",
            of_rails("FARADS", "the capacitors, with the DMD board's", [it.reservoir + it.board for it in every]),
            of_rails("RISING", "the time constant of the rise, in seconds", [it.rise_seconds for it in every]),
            of_rails("FALLING", "the time constant of the fall, in seconds", [it.fall_seconds for it in every]),
            of_rails("BLEEDER", "the ohms that always load it", [it.bleeder for it in every]),
            of_rails("LIMIT", "the most amps", [rails.JUNCTION_VOLTS / it.shunt.amount for it in every]),
            row("HELD", "By output pin: the seconds for which it outlasts the firmware.", guard.seconds_held()),
        ]
    )
