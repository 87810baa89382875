"""MRD meta attributes: names with lists of values, as `ismrmrdMeta` XML."""

import re
from xml.etree.ElementTree import ParseError
from xml.sax.saxutils import escape

from defusedxml import ElementTree

from gadgets.errors import InputError
from gadgets.mrd.messages import Meta

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _element(tag: str, text: str) -> str:
    # A parser would turn a literal carriage return into a line feed.
    content = escape(_NOT_XML.sub("\ufffd", text), {"\r": "&#13;"})
    return f"<{tag}>{content}</{tag}>"


def encode_meta(meta: Meta) -> bytes:
    """The XML of `meta`, or no bytes when it is empty.

    It is pure ASCII, because some peers count characters where others count bytes. Names without
    a value are left out, because the C++ library refuses them.
    """
    entries = "".join(
        f"<meta>{_element('name', name)}{''.join(_element('value', v) for v in values)}</meta>"
        for name, values in meta.items()
        if values
    )
    if not entries:
        return b""
    document = f'<?xml version="1.0"?><ismrmrdMeta>{entries}</ismrmrdMeta>'
    return document.encode("ascii", "xmlcharrefreplace")


def decode_meta(raw: bytes | str) -> Meta:
    """The attributes in meta XML, which ends at its first NUL. A repeated name adds values."""
    document = (raw.encode() if isinstance(raw, str) else raw).partition(b"\0")[0].strip()
    if not document:
        return {}
    try:
        root = ElementTree.fromstring(document, forbid_dtd=True)
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"the meta attributes are not plain XML ({error}); check the program that wrote them"
        ) from None
    meta: Meta = {}
    for entry in root.iterfind("{*}meta"):
        values = meta.setdefault(entry.findtext("{*}name", ""), [])
        values.extend(value.text or "" for value in entry.iterfind("{*}value"))
    return meta
