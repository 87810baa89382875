"""What a remote client may ask a server to run."""

from collections.abc import Iterable
from pathlib import Path

from gadgets.errors import ConfigError
from gadgets.resources import CONFIG_FOLDER
from gadgets.stream.chain import ChainBuilder, config_files, find_config, read_config
from gadgets.stream.config import Config, parse_config
from gadgets.stream.pipeline import Pipeline, Settings, text_name


class ClientConfigs:
    """Builds pipelines for clients, who can name no module, and no path on the server.

    Args:
        folders: where clients' config names are looked up, before the shipped configs.
        settings: the operator's own. They apply to every chain that has their gadget, after its
            XML and before the client's settings.
    """

    def __init__(self, folders: Iterable[Path] = (), settings: Settings | None = None) -> None:
        self._folders = [*map(Path, folders), CONFIG_FOLDER]
        self._settings = settings or {}
        for folder in self._folders:
            if not folder.is_dir():
                raise ConfigError(f"there is no config folder {str(folder)!r}; check the path")

    def names(self) -> list[str]:
        """The configs that a client may name."""
        return sorted(config_files(self._folders))

    def by_name(self, name: str, settings: Settings | None = None) -> Pipeline:
        """One of the server's configs, with a client's settings."""
        path = find_config(name, self._folders)
        return self._build(path.stem, read_config(path), settings, trusted=True)

    def from_xml(self, xml: bytes | str, settings: Settings | None = None) -> Pipeline:
        """A client's own config, with its settings."""
        config = parse_config(xml)
        return self._build(text_name(config), config, settings, trusted=False)

    def _build(
        self, name: str, config: Config, settings: Settings | None, *, trusted: bool
    ) -> Pipeline:
        builder = ChainBuilder(config, self._folders, trusted=trusted)
        builder.apply(self._settings, where_present=True)
        builder.apply(settings or {}, trusted=False)
        return Pipeline._from_nodes(name, builder.nodes())
