"""The list of formats, and how a file's format is recognised.

To add a format, write a function ``(path, channels) -> Source`` and give it an entry in
``FORMATS``. The help text, the messages and the folder search follow from that. This module
imports no numerical library, because ``skecg --help`` uses it.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from skecg.io.readers.encoding import find_encoding

#: How much of a file is looked at. HL7's example has pages of comments above its root element.
_START_BYTES = 2**16
_XML_ROOT = re.compile(r"(?s)(?:\s|<\?.*?\?>|<!--.*?-->)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([\w.-]+)")
#: In DICOM's first group: the class of what is stored, unless that is a waveform.
_DICOM_IMAGE = re.compile(rb"(?s)\x02\0\x02\0UI..(?!1\.2\.840\.10008\.5\.1\.4\.1\.1\.9\.)\d")


@dataclass(frozen=True)
class Format:
    """One file format."""

    name: str
    #: The module under ``skecg.io.readers``, a colon, and the function that opens a file.
    opener: str
    #: The usual endings of a file's name.
    suffixes: tuple[str, ...]
    #: What the file's first bytes match. A file that has it may have any name.
    signature: bytes | None = None
    #: The root element, for a kind of XML.
    xml_root: str | None = None
    #: Whether to leave samples in the file's unit, as release 0.1.0 did, and not convert to mV.
    keeps_unit: bool = False

    @property
    def is_told_by_content(self) -> bool:
        """Whether the suffix alone is too weak a sign of this format."""
        return bool(self.xml_root or (self.signature and not self.keeps_unit))


WFDB = Format("WFDB", "wfdb.reader:open_wfdb", (".hea",), keeps_unit=True)
DICOM = Format("DICOM", "dicom:open_dicom", (".dcm",), rb".{128}DICM")
FORMATS = (
    WFDB,
    Format(
        "EDF",
        "edf:open_edf",
        (".edf", ".bdf"),
        rb"(0 {7}|\xffBIOSEMI).{160}\d\d\.\d\d\.",
        keeps_unit=True,
    ),
    Format("GE MUSE XML", "xml.muse:open_muse", (".xml",), xml_root="RestingECG"),
    Format("Philips XML", "xml.philips:open_philips", (".xml",), xml_root="restingecgdata"),
    Format("HL7 aECG", "xml.aecg:open_aecg", (".xml",), xml_root="AnnotatedECG"),
    DICOM,
    Format("SCP-ECG", "scp.reader:open_scp", (".scp",), rb".{8}\0\0.{6}SCPECG"),
    Format("ISHNE", "ishne:open_ishne", (".ecg",), rb"ISHNE1\.0"),
    Format("Biopac", "acq:open_acq", (".acq",)),
    Format("BIDS", "bids:open_bids", ("_physio.tsv.gz",)),
    Format("NumPy", "npy:open_npy", (".npy",), keeps_unit=True),
    Format("MATLAB", "mat.reader:open_mat", (".mat",), keeps_unit=True),
    Format("MATLAB", "mat.hdf5:open_mat_hdf5", (".mat",), rb"MATLAB 7\.3"),
    Format("Parquet", "parquet:open_parquet", (".parquet",)),
    Format("Excel", "xlsx:open_xlsx", (".xlsx",)),
    Format(
        "text",
        "text.reader:open_text",
        (".csv", ".tsv", ".txt", ".log", ".csv.gz", ".tsv.gz", ".txt.gz"),
        keeps_unit=True,
    ),
)
SUFFIXES = tuple(dict.fromkeys(suffix for each in FORMATS for suffix in each.suffixes))
#: A file with one of these endings is taken for a recording without a look inside.
TRUSTED_SUFFIXES = tuple(
    suffix for each in FORMATS if not each.is_told_by_content for suffix in each.suffixes
)
UNKNOWN = "in no known format"
WFDB_PACKAGE_ADVICE = "Read it with wfdb.read_record, and pass the result in place of the path."


class UnknownFormatError(ValueError):
    """A file is no recording. ``reason`` says so in words that can follow a count of files."""

    def __init__(self, message: str, reason: str = UNKNOWN) -> None:
        super().__init__(message)
        self.reason = reason


def format_names() -> str:
    """List the formats in words, as in "WFDB, EDF or text"."""
    *names, last = dict.fromkeys(each.name for each in FORMATS)
    return f"{', '.join(names)} or {last}"


def identify(path: str | os.PathLike[str]) -> Format:
    """Return a file's format: by its content where that tells, and otherwise by its name."""
    name = os.fspath(path).lower()
    if name.endswith(WFDB.suffixes):
        return WFDB
    if name.endswith(".wfdb"):
        raise UnknownFormatError(f"it is a WFDB archive. {WFDB_PACKAGE_ADVICE}", "WFDB archives")
    with open(path, "rb") as file:
        start = file.read(_START_BYTES)
    for each in FORMATS:
        if each.signature and re.match(each.signature, start, re.DOTALL):
            if each is DICOM and _DICOM_IMAGE.search(start, 132, 256):
                message = "it is a DICOM image or report, and holds no ECG waveform."
                raise UnknownFormatError(message, "DICOM without an ECG waveform")
            return each
    if root := _xml_root(start):
        for each in FORMATS:
            if each.xml_root and each.xml_root.lower() == root.lower():
                return each
        if not name.endswith(TRUSTED_SUFFIXES):
            known = ", ".join(each.name for each in FORMATS if each.xml_root)
            message = f"it is XML, but of no known kind of ECG ({known})."
            raise UnknownFormatError(message, "XML of no known kind of ECG")
    for each in FORMATS:
        # Some writers of DICOM and SCP-ECG leave the signature out, so their suffixes count too.
        if name.endswith(each.suffixes) and not name.endswith((".xml", ".ecg")):
            return each
    raise UnknownFormatError(
        f"it is {UNKNOWN}. A recording is {format_names()}, usually in a file ending in "
        f"{', '.join(SUFFIXES)}."
    )


def _xml_root(start: bytes) -> str | None:
    if b"<" not in start[:256]:
        return None
    found = _XML_ROOT.match(start.decode(find_encoding(start), errors="replace"))
    return found[1] if found else None


@contextmanager
def needs_extra(extra: str, what: str) -> Iterator[None]:
    """Give the install command if an import in the block fails."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f'Reading {what} needs {error.name or "another package"}: pip install "skecg[{extra}]"'
        ) from error
