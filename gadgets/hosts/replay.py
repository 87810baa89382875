"""Runs a scan that is read from a file or a pipe."""

from collections.abc import Callable, Generator
from contextlib import closing

from gadgets.errors import ConfigError
from gadgets.files.reading.opened import Scan
from gadgets.hosts.connection import request as server_request
from gadgets.mrd import wire
from gadgets.mrd.messages import Acquisition, Image
from gadgets.stream.events import Listener
from gadgets.stream.feed import Feed
from gadgets.stream.pipeline import Pipeline, Runner
from gadgets.stream.remote import ClientConfigs

_CONFIG_KEYS = ("config", "customconfig")


def requested_pipeline(scan: Scan, warn: Callable[[str], None]) -> Pipeline:
    """What a stream's own config and parameters ask for, trusted no more than a client's."""
    configs, default = ClientConfigs(), wire.ConfigName("default")
    choice, parameters = scan.config or default, dict(scan.parameters)
    named = {key: parameters.pop(key) for key in scan.parameters if key in _CONFIG_KEYS}
    try:
        server_request.build(configs, choice, named)
    except ConfigError as error:  # Most likely it was recorded for another server.
        cause = str(error).partition("; ")[0]
        warn(f"using 'default' in place of the stream's config ({cause}); -c chooses another")
        choice, named = default, {}
    pipeline, ignored = server_request.build(configs, choice, parameters | named, scan.header)
    if ignored:
        warn(f"these parameters of the stream mean nothing here: {', '.join(ignored)}")
    return pipeline


def replay(
    scan: Scan,
    pipeline: Pipeline,
    run: Runner = Pipeline.run,
    listener: Listener | None = None,
    check: Callable[[], None] = lambda: None,
) -> Generator[Image, None, None]:
    """The scan's images as they are finished. Closing the generator cancels the scan.

    `check` is called while the chain works, and what it raises ends the scan.
    """
    lines = (message for message in scan.messages if isinstance(message, Acquisition))
    feed = Feed(lines, peer=server_request.peer_of(scan.config), check=check)
    with closing(run(pipeline, scan.header, feed, listener)) as results:
        for result in results:
            if isinstance(result, Image):
                yield scan.upright(result)
