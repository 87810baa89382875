"""Reads a chain's XML in Gadgetron's forms. Names are looked up later, by the pipeline."""

import codecs
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from gadgets.errors import ConfigError
from gadgets.stream.properties import suggest

MAX_CONFIG_BYTES = 1 << 20
MAX_GADGETS = 64

_ROOTS = ("configuration", "gadgetronStreamConfiguration")
# Every host has the one codec, so lists of readers and writers have nothing to choose.
_IGNORED = ("reader", "readers", "writer", "writers")
_GADGETRON_NODES = ("external", "parallel", "distributed", "parallelprocess", "puredistributed")
# A legacy PythonGadget forwards these, which chose us, along with our own properties.
_LAUNCH_PROPERTIES = ("python_module", "python_class", "python_path")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)["']""")


@dataclass(frozen=True)
class GadgetEntry:
    """One `<gadget>` as written; `name` and `library` may be empty."""

    classname: str
    name: str
    library: str
    properties: dict[str, str]


@dataclass(frozen=True)
class Config:
    """A config as written.

    Attributes:
        gadgets: its own chain. Without one it stands for the config that `base` names.
        settings: its top-level properties, as `Gadget.property`.
    """

    gadgets: tuple[GadgetEntry, ...] = ()
    base: str = "default"
    settings: dict[str, str] = field(default_factory=dict)


def parse_config(xml: bytes | str) -> Config:
    """Read a version-2 config, a legacy one, or the `<configuration>` of an external node."""
    root = _parse_xml(xml)
    if root is None:
        return Config()
    if root.tag not in _ROOTS:
        raise ConfigError(f"a config starts with <configuration>, not <{root.tag[:80]}>")
    while len(root) == 1 and root[0].tag in _ROOTS:  # a whole file pasted into an external node
        root = root[0]

    _check_children(root, ("version", "stream", "gadget", "property", *_IGNORED))
    version = _text(root, "version")
    if version not in ("", "2"):
        raise ConfigError(f"config version {version!r} is unknown; write <version>2</version>")
    streams = root.findall("stream")
    if len(streams) + (root.find("gadget") is not None) > 1:
        raise ConfigError("the config has more than one chain; put every <gadget> in one <stream>")
    for stream in streams:
        _check_children(stream, ("gadget",))
    elements = (streams[0] if streams else root).findall("gadget")
    if len(elements) > MAX_GADGETS:
        raise ConfigError(f"the chain has {len(elements)} gadgets; use at most {MAX_GADGETS}")
    if streams and not elements:
        raise ConfigError("the config's <stream> is empty; add a <gadget>")

    settings = {
        name: value for name, value in _properties(root).items() if name not in _LAUNCH_PROPERTIES
    }
    base = settings.pop("config", "")
    if base and elements:
        raise ConfigError("the config has both gadgets and a 'config' property; remove one")
    return Config(tuple(map(_gadget, elements)), base or "default", settings)


def check_not_blank(xml: bytes) -> None:
    """Refuse a file without an element. Unlike an external node's empty text, it is a mistake."""
    if _parse_xml(xml) is None:
        raise ConfigError("the file is empty; write a chain in it")


def _decode(raw: bytes) -> str:
    """Trust a byte-order mark first: editors re-encode a file and leave its declaration."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw[:4].count(0) == 2 and raw[0:4:2].count(0) != 1:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    raw = raw.partition(b"\0")[0]
    declared = _DECLARED_ENCODING.match(raw)
    encoding = declared[1].decode().lower() if declared else "utf-8"
    return raw.decode("utf-8" if encoding.startswith(("utf", "ascii", "us-ascii")) else encoding)


def _parse_xml(xml: bytes | str) -> Element | None:
    """The root, with namespaces removed; None for text with no element."""
    if len(xml) > MAX_CONFIG_BYTES:
        raise ConfigError(f"the config is over {MAX_CONFIG_BYTES >> 20} MiB; give a chain's XML")
    try:
        text = xml if isinstance(xml, str) else _decode(xml)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ConfigError(
            f"the config is not text in a known encoding (byte 0x{error.object[error.start]:02x} "
            f"on line {line}); save it as UTF-8"
        ) from None
    except (UnicodeError, LookupError):
        raise ConfigError("the config is not text in a known encoding; save it as UTF-8") from None
    text = text.partition("\0")[0].lstrip("\ufeff")
    # Keep the declaration's line breaks, so that an error names the right line.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    if not text.strip():
        return None
    try:
        root: Element = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise ConfigError("the config declares XML entities; write their values in place") from None
    except (ParseError, UnicodeError) as error:
        raise ConfigError(f"the config is not valid XML ({error}); correct it there") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _check_children(parent: Element, known: Collection[str]) -> None:
    for child in parent:
        if child.tag in _GADGETRON_NODES:
            raise ConfigError(
                f"Gadgetron's <{child.tag}> node is not supported; "
                "give this file to Gadgetron, or list plain <gadget> elements"
            )
        if child.tag not in known:
            cure = suggest(child.tag, known)
            raise ConfigError(f"<{parent.tag}> cannot hold <{child.tag[:80]}>; {cure}")


def _text(parent: Element, tag: str) -> str:
    found = parent.findall(tag)
    if len(found) > 1:
        raise ConfigError(f"a <{parent.tag}> has more than one <{tag}>; keep one")
    if found and len(found[0]):
        raise ConfigError(f"<{tag}> holds an element; write plain text in it")
    return (parent.findtext(tag) or "").strip()


def _gadget(element: Element) -> GadgetEntry:
    _check_children(element, ("name", "dll", "classname", "property"))
    classname = _text(element, "classname")
    if not classname:
        raise ConfigError("a <gadget> has no <classname>; `csmri gadgets` lists them")
    name, library = _text(element, "name"), _text(element, "dll")
    return GadgetEntry(classname, name, library, _properties(element))


def _properties(parent: Element) -> dict[str, str]:
    """Both spellings; a repeated name keeps its last value, as in Gadgetron."""
    properties = {}
    for element in parent.findall("property"):
        _check_children(element, ("name", "value"))
        attributes = {"name", "value"} & set(element.attrib)
        children = {child.tag for child in element}
        name = element.get("name", "").strip() or _text(element, "name")
        if not name or sorted((len(attributes), len(children))) != [0, 2]:
            raise ConfigError(
                f"property {name[:80]!r} needs a name and a value, both as attributes or both "
                'as elements; write <property name="..." value="..."/>'
            )
        properties[name] = element.get("value", "").strip() or _text(element, "value")
    return properties
