"""The label by which OpenRecon knows a container, made from the configs and their properties.

`python -m gadgets.tools.openrecon` prints it; with a Dockerfile's path, it updates that file.
"""

import base64
import json
import re
import sys
from pathlib import Path
from typing import Any

from gadgets import __version__
from gadgets.hosts.connection.address import DEFAULT_PORT
from gadgets.hosts.connection.request import parameter_id
from gadgets.stream.pipeline import Pipeline
from gadgets.stream.remote import ClientConfigs

KEY = "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"
#: The properties that the operator sees on the scanner.
OFFERED = ("iterations", "network_share", "zero_filled")
_NAME = "csmri"


def _parameters() -> list[dict[str, Any]]:
    parameters: list[dict[str, Any]] = [
        {
            "id": "config",
            "label": {"en": "Config"},
            "type": "choice",
            "values": [{"id": name, "name": {"en": name}} for name in ClientConfigs().names()],
            "default": "default",
        }
    ]
    declared = {
        name: (declaration, node.values.get(name, declaration.default))
        for node in Pipeline().nodes
        for name, declaration in node.gadget.properties().items()
    }
    for name in OFFERED:
        declaration, value = declared[name]
        # OpenRecon always sends a number. Text can stay empty, and so keep each config's own.
        switch = isinstance(value, bool)
        parameters.append(
            {
                "id": parameter_id(name),
                "label": {"en": name.replace("_", " ").capitalize()},
                "information": {"en": declaration.help},
                "type": "boolean" if switch else "string",
                "default": value if switch else "",
            }
        )
    return parameters


def label() -> dict[str, Any]:
    """The label's content, in version 1.1.0 of OpenRecon's schema."""
    unregistered = ("manufacturer_address", "made_in", "manufacture_date", "material_number")
    return {
        "general": {
            "name": {"en": _NAME},
            "information": {"en": "Reconstruction of undersampled scans"},
            "version": __version__,
            "vendor": "csmri-gadgets",
            "id": _NAME,
            "regulatory_information": {
                "device_trade_name": _NAME,
                "production_identifier": __version__,
                **dict.fromkeys((*unregistered, "gtin", "udi"), "not applicable"),
                "safety_advices": "For research use only. Not a medical device.",
                "special_operating_instructions": "",
                "additional_relevant_information": "",
            },
        },
        "reconstruction": {
            "transfer_protocol": {"protocol": "ISMRMRD", "version": "1.4.1"},
            "port": DEFAULT_PORT,
            "emitter": "raw",
            "injector": "image",
            "can_process_adjustment_data": True,
            "can_use_gpu": True,
            "min_required_memory": 8192,
            "min_count_required_cpu_cores": 2,
            "content_qualification_type": "RESEARCH",
        },
        "parameters": _parameters(),
    }


def with_label(dockerfile: str) -> str:
    """The text of a Dockerfile, with the value of its OpenRecon label brought up to date."""
    value = base64.b64encode(json.dumps(label(), separators=(",", ":")).encode()).decode()
    start = f'LABEL "{KEY}"='
    updated, count = re.subn(f"(?m)^{re.escape(start)}.*", f'{start}"{value}"', dockerfile)
    return updated if count else f'{dockerfile.rstrip()}\n{start}"{value}"\n'


if __name__ == "__main__":
    if len(sys.argv) > 1:
        path = Path(sys.argv[1])
        path.write_text(with_label(path.read_text()))
    else:
        print(json.dumps(label(), indent=2))
