"""What the name of a lead or channel means."""

from __future__ import annotations

import re
from collections.abc import Sequence

_ECG = re.compile(
    r"(?<![a-z])e[ck]g|^(lead[ _-]?\w{1,3}|(ml|d)?[ _-]?i{1,3}|a[ _-]?v[rlf]|v\d?r?|v[xyz]"
    r"|(mcl|cm|cc|cs|mv|ml|d)\d)$"
)
_OTHER = re.compile(
    r"(?<![a-z])(e[eom]g|eda|gsr|ppg|pcg|bvp|pleth\w*|resp\w*|[ai]?bp|art|pap|cvp|icp|s[pa]o2|co2"
    r"|hr|rr|bpm|pulse|heart.?rate|temp|temperature|acc|accel\w*|gyro\w*|\w*flow|snore|thor\w*"
    r"|abd\w*|position|status|marker|trigger|events?|labels?|annotations?|quality|battery)(?![a-z])"
)


def plain_name(lead: str) -> str:
    """Reduce the spellings 'ECG II', 'Lead II' and 'ii' to one."""
    words = lead.casefold().replace("_", " ").replace("-", " ").split()
    return " ".join([w for w in words if w not in ("ecg", "ekg", "lead")] or words)


def find_lead(names: Sequence[str], wanted: str) -> int | None:
    """Return the position of a name: as written, else in any case, else in any spelling."""
    for spelling in (str, str.casefold, plain_name):
        spelled = [spelling(name) for name in names]
        if wanted and spelling(wanted) in spelled:
            return spelled.index(spelling(wanted))
    return None


def is_other(name: str) -> bool:
    """Tell whether a channel's name says that it is not an ECG."""
    # "Thorax" alone is a breathing belt, but "ECG thorax" says where the electrodes were.
    return bool(_OTHER.search(re.sub(r"(?<=e[ck]g.)(thor|abd)\w*", "", name.casefold())))


def is_ecg(name: str) -> bool:
    """Tell whether a channel's name says that it is an ECG."""
    return bool(_ECG.search(name.casefold().strip())) and not is_other(name)
