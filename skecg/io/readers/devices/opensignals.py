"""OpenSignals, the program of BITalino and biosignalsplux. Its preamble is one line of JSON."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from skecg.arrays import Floats
from skecg.io.readers.table import Column
from skecg.io.readers.text.export import Export, bare, check_width, find_line

_TITLE = re.compile(r"(?i)#\s*OpenSignals Text File Format")
_JSON = re.compile(r"#\s*\{")
#: The millivolts that the converter's range spans: supply voltage over the ECG sensor's gain.
_BITALINO_RANGE_MV = 3300 / 1100
_PLUX_RANGE_MV = 3000 / 1019
#: What the program calls an input whose sensor was not chosen.
_UNSPECIFIED = re.compile(r"(?i)raw|custom.*|unknown|")


class OpenSignals(Export):
    """Columns of one or more devices: for each a counter, digital lines, and analogue inputs."""

    are_inputs = True
    may_group_thousands = False

    def __init__(self, devices: list[dict[str, Any]]) -> None:
        self.columns: list[Column] = []
        #: For each ECG column in raw counts: the count of 0 mV, and the millivolts in a count.
        self.scales: dict[int, tuple[float, float]] = {}
        (self.fs,) = {float(device["sampling rate"]) for device in devices}
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            self._add(device)

    @classmethod
    def recognise(cls, lines: list[str]) -> Self | None:
        """Recognise the title, or the line of JSON by its keys."""
        found = find_line(lines, _JSON)
        text = bare(lines[found[0]]).lstrip("# ") if found else ""
        if not find_line(lines, _TITLE) and not all(k in text for k in ('"column"', '"sensor"')):
            return None
        try:
            export = cls(list(json.loads(text).values()))
        except ValueError, LookupError, TypeError, AttributeError, ArithmeticError:
            raise ValueError(
                "its OpenSignals header, the line of JSON that names the columns, is missing or "
                "damaged. Export it again without editing it."
            ) from None
        export.n_hidden = found[0] + 1 if found else 0
        return export

    def _add(self, device: dict[str, Any]) -> None:
        names, sensors = [str(name) for name in device["column"]], device["sensor"]
        n_digital = len(names) - len(sensors)
        if n_digital < 0:
            raise ValueError
        for name in names[:n_digital]:
            if name == "nSeq":
                self.columns.append(Column(name, "number", role="clock"))
            else:
                self.columns.append(Column(name, "number", role="signal", is_ecg=False))
        for from_end, sensor in enumerate(sensors, -len(sensors)):
            label, is_ecg = names[from_end], sensor.upper().startswith("ECG")
            if _UNSPECIFIED.fullmatch(sensor):
                self.columns.append(Column(label, "number", role="signal"))
                continue
            if is_ecg and not device.get("convertedValues"):
                is_bitalino = "bit" in f"{device.get('device')} {sensor}".lower()
                resolution = device["resolution"]
                bits = resolution[from_end] if isinstance(resolution, list) else resolution
                counts = 2.0 ** int(bits)
                span = _BITALINO_RANGE_MV if is_bitalino else _PLUX_RANGE_MV
                self.scales[len(self.columns)] = counts / 2, span / counts
            name = f"{'ECG' if is_ecg else sensor} {label}"
            self.columns.append(Column(name, "number", "mV" * is_ecg, "signal", is_ecg, label))

    def describe(self, columns: list[Column]) -> list[Column]:
        """Name the columns as the JSON does."""
        check_width(columns, len(self.columns))
        return [
            replace(own, kind=seen.kind) for own, seen in zip(self.columns, columns, strict=False)
        ]

    def calibrate(self, values: Mapping[int, Floats]) -> dict[int, Floats]:
        """Apply the ECG sensor's transfer function."""
        calibrated = dict(values)
        for j in self.scales.keys() & values.keys():
            if len(fractions := values[j][values[j] % 1 > 0]):
                raise ValueError(
                    f"its {self.columns[j].name} has {fractions[0]:g} among whole counts. Save it "
                    "without thousands separators."
                )
            zero, millivolts = self.scales[j]
            calibrated[j] = (values[j] - zero) * millivolts
        return calibrated
