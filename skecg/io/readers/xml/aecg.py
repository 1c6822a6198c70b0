"""Read HL7's annotated ECG (aECG), the format in which trials submit ECGs to the FDA."""

import re
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

from skecg.io.readers.channels import Channels
from skecg.io.readers.clock import time_unit
from skecg.io.readers.resting import ONLY_A_BEAT, Lead, in_millivolts, resting_source
from skecg.io.readers.source import Source
from skecg.io.readers.xml.document import from_digits, number, read_document
from skecg.recording import check_fs

_TIME_STAMP = re.compile(r"(\d{14})(?:\.?(\d+))?")


def open_aecg(path: Path, channels: Channels = None) -> Source:
    """Open the first rhythm series. The series derived from it hold representative beats."""
    rhythms = [
        series
        for series in read_document(path).iter("series")
        if _code(series).upper() != "REPRESENTATIVE_BEAT" and _sequence_sets(series)
    ]
    if not rhythms:
        raise ValueError(ONLY_A_BEAT)
    # A machine that records a few leads at a time writes one set for each turn.
    sets = _sequence_sets(rhythms[0])
    clocks = [_read_clock(each) for each in sets]
    if len({fs for _, fs in clocks}) > 1:
        raise ValueError("its leads have different sampling rates.")
    first_s, fs = clocks[0]
    leads = [
        _read_lead(sequence, round((start_s - first_s) * fs))
        for each, (start_s, _) in zip(sets, clocks, strict=True)
        for sequence in each.iter("sequence")
        if not _code(sequence).startswith("TIME")
    ]
    source = resting_source(leads, fs, channels)
    if len(rhythms) > 1:
        return source.with_warnings([f"it holds {len(rhythms)} recordings, and the first is read."])
    return source


def _sequence_sets(series: Element) -> list[Element]:
    return series.findall("component/sequenceSet")


def _code(element: Element) -> str:
    return _attribute(element, "code", "code") or ""


def _attribute(element: Element, path: str, name: str) -> str | None:
    found = element.find(path)
    return None if found is None else found.get(name)


def _read_clock(sequence_set: Element) -> tuple[float, float]:
    """Return when a set of leads begins, in seconds, and its rate."""
    time = next((s for s in sequence_set.iter("sequence") if _code(s).startswith("TIME")), None)
    if time is None or (step_s := _seconds(time, "value/increment")) <= 0:
        raise ValueError("it does not state the time between its samples.")
    fs = 1 / step_s
    if abs(round(fs) / fs - 1) < 2e-4:  # 1/360 s is written as 0.002778
        fs = round(fs)
    if _code(time) == "TIME_RELATIVE":
        return _seconds(time, "value/head"), check_fs(fs)
    try:
        stamp = _TIME_STAMP.match(_attribute(time, "value/head", "value") or "")
        whole = datetime.strptime(stamp[1] if stamp else "", "%Y%m%d%H%M%S") - datetime(2000, 1, 1)
    except ValueError:  # the date may have been blanked to hide who the patient is
        return 0.0, check_fs(fs)
    return whole.total_seconds() + float(f"0.{stamp[2] or 0}" if stamp else 0), check_fs(fs)


def _seconds(sequence: Element, path: str) -> float:
    unit = time_unit(_attribute(sequence, path, "unit") or "s")
    if unit is None:
        raise ValueError("it gives its times in an unknown unit.")
    return number(_attribute(sequence, path, "value"), "time", 0) * unit


def _read_lead(sequence: Element, start: int) -> Lead:
    digits = sequence.find("value/digits")
    if digits is None:
        raise ValueError("one of its leads has no list of digits. Compressed leads are not read.")
    unit = _attribute(sequence, "value/scale", "unit") or ""
    scale = in_millivolts(number(_attribute(sequence, "value/scale", "value"), "scale"), unit)
    origin = in_millivolts(
        number(_attribute(sequence, "value/origin", "value"), "origin", 0),
        _attribute(sequence, "value/origin", "unit") or unit,
    )
    name = re.sub(r"(?i)^MDC_ECG_LEAD_", "", _code(sequence))
    return Lead(name, origin + scale * from_digits(digits.text), start)
