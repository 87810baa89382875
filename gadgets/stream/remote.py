"""What a remote client may ask a server to run."""

from collections.abc import Iterable
from pathlib import Path

from gadgets.errors import ConfigError
from gadgets.resources import CONFIG_FOLDER
from gadgets.stream.chain import Catalog, ChainBuilder, config_files
from gadgets.stream.config import Config, parse_config
from gadgets.stream.pipeline import Pipeline, Settings, locate_config, text_name


class ClientConfigs:
    """Builds pipelines for clients, who can name no module, and no path on the server.

    Args:
        folders: where clients' config names are looked up, before the shipped configs.
        settings: the operator's own. They apply to every chain that has their gadget, after its
            XML and before the client's settings.
        default: the name or the path of the config that clients get as `default`.
    """

    def __init__(
        self,
        folders: Iterable[Path] = (),
        settings: Settings | None = None,
        default: str | Path = "default",
    ) -> None:
        self._folders = [*map(Path, folders), CONFIG_FOLDER]
        self._settings = settings or {}
        for folder in self._folders:
            if not folder.is_dir():
                raise ConfigError(f"there is no config folder {str(folder)!r}; check the path")
        self._default = locate_config(default, config_files(self._folders))

    def names(self) -> list[str]:
        """The configs that a client may name."""
        return sorted(self._catalog())

    def by_name(self, name: str, settings: Settings | None = None) -> Pipeline:
        """One of the server's configs, with a client's settings."""
        return self._build(Config(base=name), settings)

    def from_xml(self, xml: bytes | str, settings: Settings | None = None) -> Pipeline:
        """A client's own config, with its settings."""
        return self._build(parse_config(xml), settings)

    def _catalog(self) -> Catalog:
        """Listed for each scan, so that a new config needs no restart."""
        catalog = config_files(self._folders)
        catalog["default"].insert(0, self._default)
        return catalog

    def _build(self, config: Config, settings: Settings | None) -> Pipeline:
        builder = ChainBuilder(config, self._catalog(), trusted=False)
        builder.apply(self._settings, where_present=True)
        builder.apply(settings or {}, trusted=False)
        return Pipeline._from_builder(text_name(config), builder)
