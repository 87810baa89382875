"""What a remote client may ask a server to run."""

import shlex
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from gadgets.errors import ConfigError
from gadgets.resources import CONFIG_FOLDER
from gadgets.stream.aliases import Aliases, stem
from gadgets.stream.chain import Catalog, ChainBuilder, config_files
from gadgets.stream.config import Config, parse_config
from gadgets.stream.pipeline import Pipeline, Settings, locate_config, text_name
from gadgets.stream.properties import suggest

#: Gadgetron's config for a scan whose noise is to be kept. It stands for no chain.
NOISE_SCAN_CONFIG = "default_measurement_dependencies"


class ClientConfigs:
    """Builds pipelines for clients, who can name no module, and no path on the server.

    Args:
        folders: where clients' config names are looked up, before the shipped configs.
        settings: the operator's own. They apply to every chain that has their gadget, after its
            XML and before the client's settings.
        default: the name or the path of the config that clients get as `default`.
        aliases: other names for configs, as `NAME=CONFIG`.
    """

    def __init__(
        self,
        folders: Iterable[Path] = (),
        settings: Settings | None = None,
        default: str | Path = "default",
        aliases: Iterable[str] = (),
    ) -> None:
        self._folders = [*map(Path, folders), CONFIG_FOLDER]
        self._settings = settings or {}
        for folder in self._folders:
            if not folder.is_dir():
                raise ConfigError(f"there is no config folder {str(folder)!r}; check the path")
        self._default = locate_config(default, config_files(self._folders))
        self._aliases = Aliases(aliases)
        for name, target in self._aliases.rules.items():
            try:
                if stem(target) != NOISE_SCAN_CONFIG:
                    self._build(Config(base=name), None)
            except ConfigError as error:
                raise ConfigError(f"in --alias {name}={target}, {error}") from None

    def names(self) -> list[str]:
        """The configs that a client may name."""
        return sorted(self._catalog())

    def alias(self, name: str) -> str | None:
        """The config that the operator has put in the place of a client's name, if any."""
        return self._aliases.target(name, {*self._catalog(), NOISE_SCAN_CONFIG})

    def offers(self, name: str) -> bool:
        """Whether a name is a config's own, or an alias that needs no pattern."""
        return stem(name) in {*self._catalog(), *self._aliases.rules}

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
        catalog = self._catalog()
        if not config.gadgets:
            config = replace(config, base=self._resolve(config.base, catalog))
        builder = ChainBuilder(config, catalog, trusted=False)
        builder.apply(self._settings, where_present=True)
        builder.apply(settings or {}, trusted=False)
        return Pipeline._from_builder(text_name(config), builder)

    def _resolve(self, name: str, catalog: Catalog) -> str:
        """The name in `catalog` that a client's name means. An alias's own file is added to it."""
        target = self.alias(name)
        if target is None and stem(name) not in catalog:
            alias = shlex.quote(f"{name.strip()[:80]}=default")
            raise ConfigError(
                f"there is no config {name[:80]!r}; {suggest(stem(name), catalog)} "
                f"(a server started with --alias {alias} takes that name)"
            )
        if target is None or stem(target) == NOISE_SCAN_CONFIG:
            return target or name
        path = locate_config(target, catalog)
        if path not in catalog.get(stem(target), ()):
            catalog.setdefault(path.stem, []).insert(0, path)
            return path.stem
        return target
