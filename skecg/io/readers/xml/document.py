"""Parse XML safely. No message here quotes a document, since it may name a patient."""

import base64
import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from skecg.arrays import Floats
from skecg.io.readers.encoding import decode
from skecg.io.readers.registry import needs_extra
from skecg.io.readers.source import check_parsed_size

_REFUSED = "XML with entities or external references is refused, and it has some."
#: XML forbids control characters, but machines leave them in free text. Among samples, what
#: replaces them is still an error.
_CONTROL = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f]|&#(?:x0*1?[\dA-Fa-f]|0*(?:[12]?\d|3[01]));")
_XINCLUDE = "{http://www.w3.org/2001/XInclude}"


def read_document(path: Path) -> Element:
    """Return a document's root, with the namespaces taken off all tags."""
    with needs_extra("formats", "XML"):
        from defusedxml import DefusedXmlException
        from defusedxml.ElementTree import DefusedXMLParser

    check_parsed_size(path.stat().st_size)
    parser = DefusedXMLParser(forbid_entities=True, forbid_external=True)
    parser.parser.StartDoctypeDeclHandler = _check_doctype
    try:
        # Decoded here, because an editor changes a file's encoding but not the one it declares.
        text = decode(path.read_bytes()).strip("\0\x1a \t\r\n")
        parser.feed(_CONTROL.sub(_replacement, text))
        root: Element = parser.close()
    except DefusedXmlException:
        raise ValueError(_REFUSED) from None
    except ParseError as error:
        if "entity" in str(error):
            raise ValueError(_REFUSED) from None
        raise ValueError(f"its XML is truncated or damaged at line {error.position[0]}.") from None
    for element in root.iter():
        if element.tag.startswith(_XINCLUDE):
            raise ValueError(_REFUSED)
        element.tag = element.tag.rpartition("}")[2]
    return root


def _replacement(control: re.Match[str]) -> str:
    is_white_space = re.fullmatch(r"(?i)&#(x0*[9ad]|0*(9|10|13));", control[0])
    return control[0] if is_white_space else "\ufffd"


def _check_doctype(name: str, system_id: str | None, public_id: str | None, subset: bool) -> None:
    """Allow only a bare file name, such as the restecg.dtd of every MUSE file. It is not read."""
    if system_id and not re.fullmatch(r"(?i)[\w.-]+\.dtd", system_id):
        raise ValueError(_REFUSED)


def number(text: str | None, what: str, default: float | None = None) -> float:
    """Read a number with either decimal mark. ``what`` names it in the error."""
    if default is not None and not (text or "").strip():
        return default
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e12:
        raise ValueError(f"its {what} is missing, or is not a number.")
    return value


def from_base64(text: str | None) -> bytes:
    """Decode an element's text."""
    try:
        return base64.b64decode("".join((text or "").split()), validate=True)
    except ValueError:
        raise ValueError("its samples are damaged: they are not valid Base64.") from None


def from_digits(text: str | None) -> Floats:
    """Read a list of numbers."""
    try:
        return np.array((text or "").split(), dtype=np.float64)
    except ValueError:
        raise ValueError("its samples are damaged: some are not numbers.") from None
