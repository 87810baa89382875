"""An open scan made ready to run, for `csmri recon`, `csmri view` and `reconstruct_scan`."""

import os
from collections.abc import Callable, Collection, Generator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

from gadgets.api.selection import Selection, selected_header, selected_lines, selected_pipeline
from gadgets.errors import InputError
from gadgets.files.reading.opened import Scan
from gadgets.files.reading.scans import open_scan
from gadgets.hosts.connection.noise.lines import given_noise
from gadgets.hosts.replay import replay, requested_pipeline
from gadgets.mrd.messages import Image
from gadgets.stream.events import Listener
from gadgets.stream.pipeline import Pipeline, Runner, with_settings


class Job:
    """A scan and the chain for it.

    Args:
        name: what messages call the scan.
        config: None for a stream's own, or else `default`.
        noise: a separate noise scan, whose noise lines replace the scan's own.
        companions: roles to ask the chain for, unless the settings speak of them.

    Attributes:
        added: those of `companions` that only come because of that.
    """

    def __init__(
        self,
        scan: Scan,
        name: str,
        *,
        config: str | os.PathLike[str] | None,
        settings: Mapping[str, object],
        warn: Callable[[str], None],
        only: Selection | None = None,
        noise: str | None = None,
        companions: Collection[str] = (),
    ) -> None:
        chosen = requested_pipeline(scan, warn) if config is None else Pipeline(config)
        chosen = with_settings(chosen, settings)
        spoken_of = {key.rpartition(".")[2].strip() for key in settings}
        extra = {
            f"{node.name}.{role}": role
            for node in chosen.nodes
            for role in companions
            if role in node.gadget.properties() and not (role in spoken_of or node.values.get(role))
        }
        self.pipeline = with_settings(chosen, dict.fromkeys(extra, True))
        self.added = set(extra.values())
        if noise is not None:
            with open_scan(noise, warn=warn) as other:
                lines = given_noise(
                    scan.header, scan.messages, other.header, other.messages, name=noise, warn=warn
                )
            scan = replace(scan, messages=lines)
        self._of_others: set[str] = set()
        if only is not None:
            self.pipeline = selected_pipeline(self.pipeline, only, self._of_others)
            lines = selected_lines(scan.header, scan.messages, only, warn)
            scan = replace(scan, header=selected_header(scan.header, only), messages=lines)
        self._scan, self._name, self._only = scan, name, only

    def images(
        self,
        listener: Listener,
        run: Runner = Pipeline.run,
        check: Callable[[], None] = lambda: None,
    ) -> Generator[Image, None, None]:
        """At least one, as they are finished. Closing the generator cancels the scan."""
        listen = listener if self._only is None else self._of_the_part(listener, self._only)
        image = None
        with closing(replay(self._scan, self.pipeline, run, listen, check)) as images:
            for image in images:
                yield image
        if image is None:
            raise InputError(
                f"{self._name} gave no image; check that it holds more than noise and calibration, "
                "and that the chain ends in ImageOutputGadget"
            )

    def _of_the_part(self, listener: Listener, only: Selection) -> Listener:
        """Warnings wait for the end, when it is known which were about images that are dropped."""
        held: dict[str, None] = {}

        def listen(kind: str, fields: dict[str, Any]) -> None:
            if kind == "scan_ended":
                for message in held:
                    if not message.endswith(tuple(self._of_others)):
                        listener("warning", {"message": message})
            if kind == "warning":
                held[fields["message"]] = None
            elif kind != "buffer_complete" or only.holds(fields):
                listener(kind, fields)

        return listen
