"""What a client asks for: its config, its JSON parameters, and its queries."""

from collections.abc import Mapping

from gadgets import __version__
from gadgets.hosts.connection.machine import memory_limit
from gadgets.mrd import wire
from gadgets.mrd.header import Header
from gadgets.mrd.parameters import Choice
from gadgets.stream.aliases import stem
from gadgets.stream.config import GadgetEntry, parse_config
from gadgets.stream.feed import OPENRECON
from gadgets.stream.pipeline import Pipeline
from gadgets.stream.remote import NOISE_SCAN_CONFIG, ClientConfigs

_NOISE_FILE_PREFIX = "GadgetronNoiseCovarianceMatrix_"


def _stem(choice: Choice | None) -> str | None:
    return stem(choice.name) if isinstance(choice, wire.ConfigName) else None


def _only_gadget(choice: Choice, classname: str) -> GadgetEntry | None:
    if not (isinstance(choice, wire.ConfigText) and classname.encode() in choice.raw):
        return None
    gadgets = parse_config(choice.raw).gadgets
    return gadgets[0] if [gadget.classname for gadget in gadgets] == [classname] else None


def noise_question(choice: Choice) -> str | None:
    """The measurement id that Gadgetron's client asks about, in a connection before a scan's."""
    gadget = _only_gadget(choice, "NoiseSummaryGadget")
    if gadget is None:
        return None
    return gadget.properties.get("noise_file", "").removeprefix(_NOISE_FILE_PREFIX)


def is_noise_scan(choice: Choice, configs: ClientConfigs | None = None) -> bool:
    """Whether this is Gadgetron's config for a scan whose noise is to be kept, and no more."""
    if isinstance(choice, wire.ConfigText):
        return bool(_only_gadget(choice, "NoiseAdjustGadget"))
    alias = configs.alias(choice.name) if configs else None
    return stem(alias or choice.name) == NOISE_SCAN_CONFIG


def peer_of(choice: Choice | None) -> str:
    """What a config's name tells of who sent it, as `Context.peer`."""
    return OPENRECON if _stem(choice) == OPENRECON else ""


def parameter_id(name: str) -> str:
    """A property's name as OpenRecon can spell it, which is without underscores."""
    return name.replace("_", "").lower()


def build(
    configs: ClientConfigs,
    choice: Choice,
    parameters: Mapping[str, object],
    header: Header | None = None,
) -> tuple[Pipeline, list[str]]:
    """A client's pipeline, and the names of the parameters that mean nothing to it.

    As in python-ismrmrd-server, `customconfig` wins over `config`, which wins over `choice`.
    """
    sent = {key: value for key, value in parameters.items() if value not in ("", None)}
    # OpenRecon's schema puts parameters in the header; any other header's are the sequence's own.
    from_header = header.user_parameters if header and _stem(choice) == OPENRECON else {}
    given = {**from_header, **sent}
    for key in ("config", "customconfig"):
        if name := given.pop(key, None):
            choice = wire.ConfigName(str(name))

    def pipeline(settings: Mapping[str, object]) -> Pipeline:
        if isinstance(choice, wire.ConfigText):
            return configs.from_xml(choice.raw, settings)
        named = _stem(choice) not in ("", OPENRECON) or configs.offers(choice.name)
        return configs.by_name(choice.name if named else "default", settings)

    plain = pipeline({})
    known = {parameter_id(name): name for node in plain.nodes for name in node.gadget.properties()}
    settings, ignored = {}, []
    for key, value in given.items():
        if "." in key and key in sent:
            settings[key] = value
        elif parameter_id(key) in known:
            settings[known[parameter_id(key)]] = value
        elif key in sent:
            ignored.append(key)
    return pipeline(settings) if settings else plain, ignored


def answer(query: str, configs: ClientConfigs) -> str:
    """The response to one of Gadgetron's queries, or to `csmri::version` or `csmri::configs`."""
    match query.strip():
        case "csmri::version":
            return __version__
        case "csmri::configs":
            return " ".join(configs.names())
        case "gadgetron::version" | "gadgetron::build" | "gadgetron::info":
            return f"csmri-gadgets {__version__}"
        case "ismrmrd::version":
            return "1.15.0"  # The release that the codec is tested against.
        case "gadgetron::info::memory":
            return str(memory_limit())
        case "gadgetron::info::python" | "gadgetron::info::matlab":
            return "0"  # They ask whether a config may have external nodes.
        case "gadgetron::info::cuda" | "gadgetron::cuda::devices" as question:
            import torch

            devices = torch.cuda.device_count()
            return str(devices if question.endswith("devices") else min(devices, 1))
    return "Unknown query"
