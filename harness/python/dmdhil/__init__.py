"""Test steps for dmdhil, in Python.

A suite's `python` step calls a function of your file with a `Step`:

    def main(step: dmdhil.Step) -> None:
        step.measure("lux", read_meter(), "lx", min=400)

Only a measurement can fail the unit. Any exception is an error of the station.
"""

from __future__ import annotations

import base64
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, SupportsFloat

__all__ = ["Condition", "Step"]

_LARGEST_ATTACHMENT = 32 << 20


@dataclass(frozen=True)
class Condition:
    """One thing that the step runs at, such as `logic` at `min`, which is 1.71 V."""

    label: str
    """As the suite wrote it."""
    value: float | None
    """In SI units or °C, where it is one number."""
    unit: str


class Step:
    """One attempt at one step of one unit. It is of no use once your function has returned."""

    def __init__(self, start: Mapping[str, Any], send: Callable[[str, Any], None], receive: Callable[[], Any]) -> None:
        self._send = send
        self._receive = receive
        self.name: str = start["step"]
        self.attempt: int = start["attempt"]
        self.run_id: str = start["run_id"]
        self.serial: str = start["serial"]
        self.lot: str | None = start["lot"]
        self.board_rev: str | None = start["board_rev"]
        self.device: str = start["device"]
        self.station: str = start["station"]
        self.socket: str | None = start["socket"]
        self.operator: str | None = start["operator"]
        self.simulated: bool = start["simulated"]
        self.conditions: Mapping[str, Condition] = {
            each["name"]: Condition(each["label"], each["value"], each["unit"]) for each in start["conditions"]
        }
        self.values: Mapping[str, str] = start["values"]
        """The step's `values`, as text."""
        self.numbers: Mapping[str, float] = {name: float(number) for name, number in start["numbers"].items()}
        """Those of them that are numbers, in SI units: `150 mA` is 0.15."""

    def measure(
        self,
        name: str,
        value: SupportsFloat,
        unit: str | None = None,
        *,
        min: SupportsFloat | None = None,
        max: SupportsFloat | None = None,
        uncertainty: SupportsFloat | None = None,
        note: str | None = None,
    ) -> None:
        """Records a number. All figures are in `unit`. A NaN or an infinity is an error, and never passes."""
        reading = {"name": name, "value": _finite(value), "unit": unit, "note": note}
        for key, figure in [("min", min), ("max", max), ("uncertainty", uncertainty)]:
            if figure is not None:
                reading[key] = _finite(figure)
                if reading[key] is None:
                    raise ValueError(f"`{key}` of {name} is {figure}; leave it out if there is none")
        self._send("measurement", reading)

    def check(self, name: str, holds: bool, *, note: str | None = None) -> None:
        """Records something that must be true of the unit, which fails if it is not."""
        # A reply such as "0" or "FAIL" would count as true.
        if holds not in (True, False):
            raise TypeError(f"the check {name} needs True or False, not {holds!r}")
        self._send("measurement", {"name": name, "value": bool(holds), "note": note})

    def text(self, name: str, value: str) -> None:
        """Records text that the step's `expect` judges with `equals` or `matches`."""
        self._send("measurement", {"name": name, "value": str(value)})

    def series(
        self,
        name: str,
        x: Iterable[SupportsFloat],
        y: Iterable[SupportsFloat],
        unit: str | None = None,
        *,
        x_name: str | None = None,
        x_unit: str | None = None,
    ) -> None:
        """Draws a curve in the report. It judges nothing, and a long one is thinned; `attach` keeps every point."""
        points = {"x": [_finite(each) for each in x], "y": [_finite(each) for each in y]}
        self._send("series", {"name": name, "unit": unit, "x_name": x_name, "x_unit": x_unit, **points})

    def attach(self, file: str | os.PathLike[str], content: bytes | str | None = None) -> None:
        """Keeps a copy of a file with the run or, if `content` is given, that under the file's name."""
        if content is None:
            content = Path(file).read_bytes()
        data = content.encode() if isinstance(content, str) else content
        if len(data) > _LARGEST_ATTACHMENT:
            raise ValueError(f"the attachment {file} is over {_LARGEST_ATTACHMENT >> 20} MiB")
        self._send("attachment", {"name": Path(file).name, "base64": base64.b64encode(data).decode()})

    def note(self, text: str) -> None:
        """A remark for the reader of the report."""
        self._send("note", text)

    def progress(self, share: SupportsFloat, text: str = "") -> None:
        """Shows how much of the step is behind, from 0 to 1. It also tells dmdhil that the program has not hung."""
        self._send("progress", {"share": _finite(share) or 0.0, "text": text})

    def instruct(self, instruction: str) -> None:
        """Waits until the operator says that this has been done."""
        self._prompt(instruction, "done")

    def confirm(self, question: str) -> bool:
        """Asks the operator for a yes or a no."""
        return bool(self._prompt(question, "yes_or_no"))

    def ask(self, question: str) -> str:
        """Asks the operator to type or scan something."""
        return str(self._prompt(question, "text"))

    def _prompt(self, question: str, expects: str) -> Any:
        self._send("prompt", {"question": question, "expects": expects})
        return self._receive()


def _finite(value: SupportsFloat) -> float | None:
    """JSON has no NaN, so null stands for it."""
    if isinstance(value, bool):
        raise TypeError("True or False is no number; record it with `check`")
    number = float(value)
    return number if math.isfinite(number) else None
