"""The container's OpenRecon label."""

import base64
import json
import re
from pathlib import Path

from gadgets.hosts.connection.request import build
from gadgets.mrd.wire import ConfigName
from gadgets.stream.remote import ClientConfigs
from gadgets.tools import openrecon

DOCKERFILE = (Path(__file__).parents[2] / "Dockerfile").read_text()


def test_the_dockerfile_has_the_current_label():
    value = re.search(f'LABEL "{openrecon.KEY}"="(.*)"', DOCKERFILE)[1]
    label = json.loads(base64.b64decode(value))
    assert label == openrecon.label(), "run: python -m gadgets.tools.openrecon Dockerfile"
    assert f'"--port", "{label["reconstruction"]["port"]}"' in DOCKERFILE
    assert openrecon.with_label(DOCKERFILE.replace(value, "stale")) == DOCKERFILE


def test_the_server_understands_every_parameter_with_every_config():
    parameters = openrecon.label()["parameters"]
    assert all(parameter["id"].isalnum() for parameter in parameters)
    sent = {parameter["id"]: parameter["default"] for parameter in parameters} | {"iterations": "3"}
    for choice in parameters[0]["values"]:
        given = sent | {"config": choice["id"]}
        pipeline, ignored = build(ClientConfigs(), ConfigName("openrecon"), given)
        assert (pipeline.name, ignored) == (choice["id"], [])
        assert 3 in [node.values.get("iterations") for node in pipeline.nodes]
