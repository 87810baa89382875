"""The gadgets that a config may name. A name is a key here, never a module to import."""

from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points

from gadgets.errors import ConfigError
from gadgets.stream.gadget import Gadget
from gadgets.stream.properties import suggest

ENTRY_POINT_GROUP = "csmri.gadgets"

# Imported on first use, so that this layer needs no torch.
BUILT_IN = {
    "NoiseWhiteningGadget": "gadgets.stages.noise_whitening",
    "AcquisitionBufferGadget": "gadgets.stages.buffering.gadget",
    "CoilCompressionGadget": "gadgets.stages.coil_compression",
    "EspiritGadget": "gadgets.stages.espirit",
    "IterativeReconGadget": "gadgets.stages.recon.gadget",
    "ImageOutputGadget": "gadgets.stages.image_output",
}

_registered: dict[str, type[Gadget]] = {}


def register(gadget: type[Gadget]) -> type[Gadget]:
    """Let this process's configs name a class that no package declares. Works as a decorator."""
    if gadget.__name__ in BUILT_IN:
        raise ConfigError(f"{gadget.__name__} is a built-in gadget; give yours another name")
    _registered[gadget.__name__] = gadget
    return gadget


@cache
def plugins() -> dict[str, list[EntryPoint]]:
    """What installed packages declare, by class name. None can replace a built-in gadget."""
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if entry.name not in BUILT_IN:
            found.setdefault(entry.name, []).append(entry)
    return found


def classnames() -> list[str]:
    """Every name that `find_gadget` knows: the built-in ones in chain order, then the rest."""
    return [*BUILT_IN, *sorted({*plugins(), *_registered})]


def find_gadget(classname: str) -> type[Gadget]:
    """The class that a config's `<classname>` stands for."""
    if classname in BUILT_IN:
        return getattr(import_module(BUILT_IN[classname]), classname)
    if classname in _registered:
        return _registered[classname]
    if classname in plugins():
        return _load_plugin(*plugins()[classname])
    # The ending that all names share would make any two of them look alike.
    cure = suggest(classname, classnames(), ending="Gadget")
    raise ConfigError(f"there is no gadget {classname[:80]!r}; {cure}")


def _load_plugin(entry: EntryPoint, *rivals: EntryPoint) -> type[Gadget]:
    if rivals:
        packages = " and ".join(each.dist.name for each in (entry, *rivals) if each.dist)
        raise ConfigError(f"{packages} each declare {entry.name}; uninstall all but one")
    try:
        gadget = entry.load()
    except Exception as error:
        raise ConfigError(
            f"plugin {entry.name} does not load ({type(error).__name__}: {error}); "
            "repair or reinstall its package"
        ) from error
    if not (isinstance(gadget, type) and issubclass(gadget, Gadget)):
        raise ConfigError(f"plugin {entry.name} is no gadget; derive it from gadgets.Gadget")
    return gadget
