"""Turns a config and the settings laid over it into a checked chain."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from gadgets.errors import ConfigError
from gadgets.stream import registry
from gadgets.stream.config import (
    MAX_CONFIG_BYTES,
    Config,
    GadgetEntry,
    check_not_blank,
    parse_config,
)
from gadgets.stream.gadget import Gadget
from gadgets.stream.properties import suggest

#: The files of each config name; an earlier one hides the later ones.
Catalog = dict[str, list[Path]]
Parsed = TypeVar("Parsed")

_REFERENCE = re.compile(r"(\w+)@([\w -]+)")


@dataclass(frozen=True)
class Node:
    """One checked place in a chain: a gadget's instance name, its class and its properties."""

    name: str
    classname: str
    gadget: type[Gadget]
    values: Mapping[str, Any]
    later: tuple["Node", ...] = field(default=(), compare=False, repr=False)

    def build(self) -> Gadget:
        """A fresh instance."""
        gadget = self.gadget(**self.values)
        gadget.precede(self.later)
        return gadget


@dataclass(frozen=True)
class _Given:
    """A value as written. Only XML has references: elsewhere an `@` is just text."""

    value: object
    trusted: bool
    from_xml: bool


@dataclass
class _Draft:
    name: str
    classname: str
    gadget: type[Gadget]
    given: dict[str, _Given] = field(default_factory=dict)

    def check_declares(self, name: str) -> None:
        if name not in self.gadget.properties():
            cure = suggest(name, self.gadget.properties())
            raise ConfigError(f"{self.name} has no property {name[:80]!r}; {cure}")


def config_files(folders: Sequence[Path]) -> Catalog:
    """The configs directly inside `folders`."""
    catalog: Catalog = {}
    for folder in folders:
        for path in sorted(filter(Path.is_file, folder.glob("*.xml"))):
            catalog.setdefault(path.stem, []).append(path)
    return catalog


def find_config(name: str, catalog: Catalog, used: Collection[Path] = ()) -> Path:
    """Look a name up. It is never joined to a path, so it cannot lead out of the catalog.

    Files already `used` are passed over, so that a config can build on the one that it hides.
    """
    stem = name.strip().removesuffix(".xml")
    if stem not in catalog:
        raise ConfigError(f"there is no config {name[:80]!r}; {suggest(stem, catalog)}")
    for path in catalog[stem]:
        if path not in used:
            return path
    raise ConfigError(f"config {stem!r} builds on itself; name another config")


def read_config(path: Path) -> Config:
    """Parse a file."""
    return read_config_with(path, parse_config)


def read_config_with(path: Path, parse: Callable[[bytes], Parsed]) -> Parsed:
    """What `parse` makes of a config file that holds XML. Any error names the file."""
    try:
        with path.open("rb") as file:
            xml = file.read(MAX_CONFIG_BYTES + 1)
        check_not_blank(xml)
        return parse(xml)
    except OSError as error:
        raise ConfigError(f"cannot read {path.name} ({error.strerror}); check the file") from None
    except ConfigError as error:
        raise ConfigError(f"{path.name}: {error}") from None


class ChainBuilder:
    """Lays settings over a config, and remembers which values came from a remote client."""

    def __init__(self, config: Config, catalog: Catalog, *, trusted: bool = True) -> None:
        layers = [(config, trusted)]
        used: list[Path] = []
        while not config.gadgets:
            used.append(find_config(config.base, catalog, used))
            config, trusted = read_config(used[-1]), True
            layers.append((config, trusted))

        self._drafts: list[_Draft] = []
        for entry in config.gadgets:
            self._add(entry, trusted)
        for layer, layer_trusted in reversed(layers):
            self.apply(layer.settings, trusted=layer_trusted, from_xml=True)

    def apply(
        self,
        settings: Mapping[str, object],
        *,
        trusted: bool = True,
        from_xml: bool = False,
        where_present: bool = False,
    ) -> None:
        """Set `Gadget.property` or `property` keys; the first kind wins over the second.

        With `where_present`, a key for a gadget that this chain lacks is passed over.
        """
        for key in sorted(settings, key=lambda key: "." in key):
            owner, _, name = (part.strip() for part in key.rpartition("."))
            targets = self._named(owner) if owner else self._declaring(name)
            if not (targets or where_present):
                raise self._no_gadget(owner) if owner else self._no_property(name)
            for draft in targets:
                draft.check_declares(name)
                draft.given[name] = _Given(settings[key], trusted, from_xml)

    def nodes(self) -> tuple[Node, ...]:
        """The chain, with references followed and every value checked."""
        nodes: list[Node] = []
        for draft in self._drafts:
            values = {name: self._value(draft, name) for name in draft.given}
            nodes.append(Node(draft.name, draft.classname, draft.gadget, values))
            nodes[-1].build()  # a gadget may check its properties against each other
        chain: tuple[Node, ...] = ()
        for node in reversed(nodes):
            chain = (replace(node, later=chain), *chain)
            chain[0].build()  # and against those of later gadgets
        return chain

    def _add(self, entry: GadgetEntry, trusted: bool) -> None:
        if entry.library.startswith("gadgetron_") and entry.classname not in registry.classnames():
            raise ConfigError(
                f"{entry.classname[:80]!r} is a gadget of Gadgetron's, which only Gadgetron runs; "
                "use the config 'default', or the gadgets that `csmri gadgets` lists"
            )
        gadget = registry.find_gadget(entry.classname)
        taken = {draft.name for draft in self._drafts}
        if entry.name in taken:
            raise ConfigError(f"two gadgets are named {entry.name[:80]!r}; rename one")
        name = stem = entry.name or entry.classname.removesuffix("Gadget")
        count = 1
        while name in taken:
            count += 1
            name = f"{stem}{count}"
        draft = _Draft(name, entry.classname, gadget)
        for key, value in entry.properties.items():
            draft.check_declares(key)
            draft.given[key] = _Given(value, trusted, from_xml=True)
        self._drafts.append(draft)

    def _named(self, owner: str) -> list[_Draft]:
        """The gadget of that instance name, or else all of that class."""
        return [draft for draft in self._drafts if draft.name == owner] or [
            draft for draft in self._drafts if draft.classname in (owner, owner + "Gadget")
        ]

    def _declaring(self, name: str) -> list[_Draft]:
        return [draft for draft in self._drafts if name in draft.gadget.properties()]

    def _no_gadget(self, owner: str) -> ConfigError:
        cure = suggest(owner, (draft.name for draft in self._drafts), ending="Gadget")
        return ConfigError(f"the chain has no gadget {owner[:80]!r}; {cure}")

    def _no_property(self, name: str) -> ConfigError:
        cure = suggest(name, (key for draft in self._drafts for key in draft.gadget.properties()))
        return ConfigError(f"no gadget in the chain has a property {name[:80]!r}; {cure}")

    def _value(self, draft: _Draft, name: str) -> Any:
        declared = draft.gadget.properties()[name]
        given, trusted = self._follow(draft, name)
        if declared.local and not trusted:
            # Checked before parsing, so that no answer depends on the server's files.
            offered = (*declared.remote_choices, declared.default)
            if str(given).strip() not in offered:
                choices = ", ".join(declared.remote_choices)
                cure = f"choose from {choices}, or set" if choices else "set"
                raise ConfigError(
                    f"a client cannot set {draft.name}.{name} to {str(given)[:80]!r}; "
                    f"{cure} it in a config on the server"
                )
        try:
            return declared.parse(given)
        except ConfigError as error:
            raise ConfigError(f"{draft.name}.{error}") from None

    def _follow(self, draft: _Draft, name: str) -> tuple[object, bool]:
        """The value at the end of any references, and whether every step was trusted."""
        trusted = True
        visited = set()
        while (draft.name, name) not in visited:
            visited.add((draft.name, name))
            default = _Given(draft.gadget.properties()[name].default, True, from_xml=False)
            given = draft.given.get(name, default)
            trusted &= given.trusted
            reference = _REFERENCE.fullmatch(str(given.value)) if given.from_xml else None
            if reference is None:
                return given.value, trusted
            name, owner = reference.groups()
            if not self._named(owner):
                raise ConfigError(f"in {reference[0][:80]!r}, {self._no_gadget(owner)}")
            draft = self._named(owner)[0]
            draft.check_declares(name)
            if draft.gadget.properties()[name].local and not trusted:
                raise ConfigError(f"a client cannot refer to {draft.name}.{name}; give a value")
        raise ConfigError(f"{draft.name}.{name} refers to itself through '@'; give it a value")
