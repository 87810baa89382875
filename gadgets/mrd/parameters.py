"""What a stream asks for before its data: a config, and parameters as JSON."""

import json
from collections.abc import Mapping

from gadgets.errors import ConfigError
from gadgets.mrd import wire

Choice = wire.ConfigName | wire.ConfigText

MAX_PARAMETER_BYTES = 1 << 16


def json_parameters(text: str) -> dict[str, object]:
    """The parameters in a client's text; none if it is only a log line."""
    text = text.lstrip("\ufeff \t\r\n")
    if not text.startswith("{"):
        return {}
    if len(text) > MAX_PARAMETER_BYTES:
        raise ConfigError(f"the JSON parameters are over {MAX_PARAMETER_BYTES >> 10} KiB; cut them")
    try:
        parameters = json.loads(text).get("parameters", {})
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"the parameters are not valid JSON ({error}); correct them") from None
    if not isinstance(parameters, dict):
        raise ConfigError('the JSON "parameters" are not an object; write {"name": value, ...}')
    return parameters


def parameters_text(parameters: Mapping[str, object]) -> wire.Text:
    """The JSON message that may follow the header."""
    return wire.Text(json.dumps({"version": "1.1.0", "parameters": dict(parameters)}))
