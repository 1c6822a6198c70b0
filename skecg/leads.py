"""What the name of a lead or channel means."""

import re
from collections.abc import Sequence
from functools import lru_cache

#: The leads of a resting ECG, in the order in which machines print them.
STANDARD_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")

_SPELLINGS = {
    **{lead.casefold(): lead for lead in STANDARD_LEADS},
    # D is the Romance languages' "derivation", and ML marks limb electrodes moved to the torso.
    **{f"{prefix}{lead.casefold()}": lead for prefix in ("d", "ml") for lead in STANDARD_LEADS[:3]},
    **{"d1": "I", "d2": "II", "d3": "III"},
    **{"lara": "I", "llra": "II", "llla": "III"},  # by their electrodes
}
#: Words beside a lead's name that do not change its meaning.
_FILLER = re.compile(
    r"mdc|e[ck]g|lead|ableitung|afleiding|avledning|d[eé]riva\w+|einthoven|goldberger|wilson"
    r"|(?<![a-z])[muµμ]v(?![a-z\d])|(?<!-)[(\[]v[)\]]"
)
_ECG = re.compile(
    r"(?<![a-z])e[ck]g|ele[ck]tro[ck]ardio|экг|心电|心電|^(lead[ _-]?\w{1,3}|(ml|d)?[ _-]?i{1,3}"
    r"|-?a[ _-]?v[rlf]|(mod\.)?v\d?r?|v[xyz]|v\d-v\d|(mcl|cm|cc|cs|mv|ml|d)\d|mcl)$"
)
_SCALP = r"(fp|af|fc|cp|po|[fcptoe])(\d\d?|z)"
_OTHER = re.compile(
    r"(?<![a-z])(e[eom]g|eda|gsr|ppg|pcg|bvp|pleth\w*|resp\w*|[ai]?bp|art|pap|cvp|icp|s[pa]o2|co2"
    r"|hr|rr|ibi|bpm|pulse|heart.?rate|temp|temperature|acc|accel\w*|gyro\w*|\w*flow|snore|thor\w*"
    r"|abd\w*|position|status|marker|trigger|events?|labels?|annotations?|quality|battery"
    r"|(acc|gyr|mag)[xyz]|[xyz](acc|gyr|mag)\w*|gyr|magnet\w*|rsp|chin|pressure|counter|ambient"
    r")(?![a-z])"
    # What programs store beside an ECG and name after it, as NeuroKit2 does ECG_R_Peaks.
    r"|e[ck]g.*(?<![a-z])(index|idx|seq\w*|peaks?|onsets?|offsets|phase|flags?)(?![a-z])"
    r"|e[ck]g.?rate|leads?[ _-]?off"
    # EEG and EOG are named after an electrode and its reference, as in C3-M2.
    rf"|^({_SCALP}|[lr]oc) ?[-:/] ?({_SCALP}|[am][12]|ref|le|avg)$|^(fp[12z]|[fcpo]z)$"
    r"|^[agm]_?[xyz]$"  # the axes of a motion sensor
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


@lru_cache(maxsize=1024)
def standard_name(name: str) -> str | None:
    """Return which of the twelve standard leads a name means, if any.

    Examples
    --------
    >>> [standard_name(name) for name in ("ECG_II", "Lead AVR", "DIII", "MLII", "ECG 2", "-aVR")]
    ['II', 'aVR', 'III', 'II', None, None]
    """
    if re.search(r"(^|[\s_(])-a", name.casefold()):  # Cabrera's inverted aVR
        return None
    return _SPELLINGS.get(re.sub(r"[\W_]", "", _FILLER.sub("", name.casefold())))


def find_standard_leads(names: Sequence[str] | None) -> dict[str, int]:
    """Return the position of each standard lead that is among the names, in any spelling."""
    meanings = [standard_name(name) for name in names or ()]
    return {lead: meanings.index(lead) for lead in STANDARD_LEADS if lead in meanings}


@lru_cache(maxsize=1024)
def is_other(name: str) -> bool:
    """Tell whether a channel's name says that it is not an ECG."""
    # "Thorax" alone is a breathing belt, but "ECG thorax" says where the electrodes were.
    return bool(_OTHER.search(re.sub(r"(?<=e[ck]g.)(thor|abd)\w*", "", name.casefold())))


@lru_cache(maxsize=1024)
def is_ecg(name: str) -> bool:
    """Tell whether a channel's name says that it is an ECG."""
    named = _ECG.search(name.casefold().strip()) or standard_name(name)
    return bool(named) and not is_other(name)
