"""A checked chain of gadgets, ready to run any number of scans."""

import copy
import os
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from gadgets.errors import ConfigError, InputError
from gadgets.mrd.header import parse_header
from gadgets.mrd.messages import ACQUISITION_HEADER, Acquisition, Image
from gadgets.mrd.wire import Opaque
from gadgets.resources import CONFIG_FOLDER
from gadgets.stream.chain import Catalog, ChainBuilder, Node, config_files, find_config, read_config
from gadgets.stream.config import Config, parse_config
from gadgets.stream.events import Listener
from gadgets.stream.feed import Feed
from gadgets.stream.runner import run_chain

Settings = Mapping[str, object]


class Pipeline:
    """A chain of gadgets. It is checked at once, and scans may share it, even at the same time.

    Args:
        config: the name of a shipped config, or the path of an XML file.
        settings: values that override the config's, as `{"IterativeRecon.iterations": 5}`.

    Raises:
        CsmriError: the config or a setting cannot be used.
    """

    name: str
    nodes: tuple[Node, ...]

    def __init__(
        self, config: str | os.PathLike[str] = "default", settings: Settings | None = None
    ) -> None:
        path = locate_config(config, config_files([CONFIG_FOLDER]))
        self._builder = _builder(read_config(path), settings)
        self.name, self.nodes = path.stem, self._builder.nodes()

    @classmethod
    def from_xml(cls, xml: bytes | str, settings: Settings | None = None) -> Self:
        """A pipeline from a config's text. Text that lists nothing stands for `default`."""
        config = parse_config(xml)
        return cls._from_builder(text_name(config), _builder(config, settings))

    @classmethod
    def _from_builder(cls, name: str, builder: ChainBuilder) -> Self:
        pipeline = cls.__new__(cls)
        pipeline._builder, pipeline.name, pipeline.nodes = builder, name, builder.nodes()
        return pipeline

    def run(
        self, header: Any, messages: Iterable[object], listener: Listener | None = None
    ) -> Generator[object, None, None]:
        """Run one scan on fresh gadgets, and yield what leaves the chain as it is finished.

        A failure is raised after the images that were under way beyond it. Closing the generator
        cancels the scan.

        Args:
            header: the MRD header, as XML, or parsed by us or by `ismrmrd`; None without one.
            messages: the input, read by another thread as fast as the chain takes it.
                A line is a `gadgets.Acquisition` or an `ismrmrd.Acquisition`. An input of which
                no gadget handles anything is a failure.
            listener: called with each event's kind and fields, one call at a time.
        """
        gadgets = {node.name: node.build() for node in self.nodes}
        feed = messages if isinstance(messages, Feed) else Feed(messages)
        feed = replace(feed, messages=self._checked(feed.messages))
        return run_chain(self.name, gadgets, parsed_header(header), feed, listener)

    def _checked(self, messages: Iterable[object]) -> Iterator[object]:
        """What a gadget does not handle flows past it, so a wrong type would go unremarked."""
        kinds = tuple(kind for node in self.nodes for kind in node.gadget.handles)
        handled, strangers = False, set()
        for message in messages:
            message = message if type(message) is Acquisition else _as_ours(message)
            handled = handled or isinstance(message, kinds)
            # A host sends finished images and waveforms on as they are.
            if not (handled or isinstance(message, Image | Opaque)):
                strangers.add(type(message).__name__)
            yield message
            del message  # not to be held while the source is silent
        if strangers and kinds and not handled:
            raise InputError(
                f"no gadget of {self.name} handles the scan's {', '.join(sorted(strangers))}; "
                f"give {kinds[0].__name__} objects, or use another chain"
            )

    def __repr__(self) -> str:
        return f"<Pipeline {self.name}: {' -> '.join(node.name for node in self.nodes)}>"


#: How a host runs a scan: `Pipeline.run`, or the same on a cluster or with publishing.
Runner = Callable[[Pipeline, Any, Iterable[object], Listener | None], Generator[object, None, None]]


def with_settings(pipeline: Pipeline, settings: Settings) -> Pipeline:
    """The same chain with the user's own settings laid over it, which `@` references follow."""
    builder = copy.deepcopy(pipeline._builder)
    builder.apply(settings)
    return Pipeline._from_builder(pipeline.name, builder)


def parsed_header(header: Any) -> Any:
    """A header that came as XML or from the `ismrmrd` package, parsed; any other as it is."""
    schema = sys.modules.get("ismrmrd.xsd")  # Whoever has its objects has imported it.
    if schema and isinstance(header, schema.ismrmrdHeader):
        header = schema.ToXML(header)
    return parse_header(header) if isinstance(header, bytes | str) else header


def _as_ours(message: object) -> object:
    """A line of the `ismrmrd` package as an `Acquisition`; any other message as it is."""
    package = sys.modules.get("ismrmrd")
    if not isinstance(message, getattr(package, "Acquisition", ())):
        return message
    line: Any = message
    header = np.frombuffer(bytearray(line.getHead()), ACQUISITION_HEADER)[0]
    # Copies, since a script may fill one object again for each line.
    trajectory = np.array(line.traj, np.float32) if line.trajectory_dimensions else None
    return Acquisition(header, np.array(line.data, np.complex64), trajectory)


def text_name(config: Config) -> str:
    """What to call a config that came as text."""
    return "custom" if config.gadgets else config.base.strip().removesuffix(".xml")


def _builder(config: Config, settings: Settings | None) -> ChainBuilder:
    builder = ChainBuilder(config, config_files([CONFIG_FOLDER]))
    builder.apply(settings or {})
    return builder


def locate_config(config: str | os.PathLike[str], catalog: Catalog) -> Path:
    """A known name without `.xml` always means that config; anything else is first a path."""
    if isinstance(config, str) and config in catalog:
        return catalog[config][0]
    text = os.fspath(config)
    if text.lstrip().startswith("<"):
        raise ConfigError("the config is XML text, not a name or a path; use Pipeline.from_xml")
    # Unlike Path's method, this one is false for a name that is too long.
    if os.path.exists(text):  # noqa: PTH110
        return Path(text)
    if Path(text).name != text and text:
        raise ConfigError(f"there is no config file {text!r}; check the path")
    return find_config(text, catalog)
