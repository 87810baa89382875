"""From a header's bytes to its elements, whatever their encoding and namespace."""

import codecs
import re
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from gadgets.errors import InputError

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]{1,40})["']""")
# Windows-1252 has letters where Latin-1 has control characters, which no name holds.
_CONTROLS_AS_LETTERS = {
    code: bytes([code]).decode("cp1252", errors="replace") for code in range(0x80, 0xA0)
}
# The bytes that UTF-8 leaves over, as "surrogateescape" keeps them.
_STRAY_BYTES = {0xDC00 + code: code for code in range(0x80, 0x100)}


def decode(raw: bytes) -> str:
    """UTF-16 or UTF-8 if it is that; else what it declares; else Windows-1252.

    The declaration comes late, since it often names another encoding than the bytes have.
    """
    for mark, start, name in (
        (codecs.BOM_UTF16_LE, b"<\0", "utf-16-le"),
        (codecs.BOM_UTF16_BE, b"\0<", "utf-16-be"),
    ):
        if raw.startswith((mark, start)):
            return raw.removeprefix(mark).decode(name, errors="replace").partition("\0")[0]
    raw = raw.partition(b"\0")[0].removeprefix(codecs.BOM_UTF8)
    declared = _DECLARED.match(raw)
    for name in ("utf-8", declared[1].decode()) if declared else ("utf-8",):
        with suppress(UnicodeError, LookupError):
            if (text := raw.decode(name)).lstrip().startswith("<"):
                return text.translate(_CONTROLS_AS_LETTERS)
    # A converter may paste a name in Windows-1252 into a template in UTF-8.
    text = raw.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    return text.translate(_CONTROLS_AS_LETTERS)


def parse_xml(raw: bytes) -> Element:
    """The root element, with namespaces taken off every tag."""
    text = re.sub(r"\A<\?xml[^>]*>", "", decode(raw).strip())
    try:
        root: Element = fromstring(text)
    except DefusedXmlException:
        raise InputError("the MRD header declares XML entities; send it without them") from None
    except (ParseError, UnicodeError) as error:
        raise InputError(f"the MRD header is not valid XML ({error}); export it again") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != "ismrmrdHeader":
        raise InputError(f"the header's root is {root.tag[:40]!r}; give an <ismrmrdHeader>")
    return root


def text_at(parent: Element, path: str) -> str:
    """An element's text without the space around it; empty if there is no such element."""
    return (parent.findtext(path) or "").strip()
