"""What `csmri monitor` knows and shows. Any event may be missed, a scan's first included."""

import statistics
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gadgets.cli.text import one_line
from gadgets.errors import InputError

_SHOWN_SCANS = 8
_KEPT_SCANS = 256
_STYLES = {"running": "cyan", "finished": "green", "failed": "red"}


@dataclass
class _Scan:
    config: str
    status: str = "running"
    seconds: float = 0.0
    acquisitions: int = 0
    images: int = 0
    worst: float | None = None
    warned: bool = False
    certified: bool = False
    steps: int = 0
    accepted: int = 0
    iteration: str = ""
    latencies: deque[float] = field(default_factory=lambda: deque(maxlen=100))
    waiting: dict[str, int] = field(default_factory=dict)
    busy: dict[str, float] = field(default_factory=dict)

    def take(self, kind: str, event: dict[str, Any]) -> str | None:
        """Count an event, and return its words if it is worth a line."""
        if kind in ("queues", "scan_ended"):
            self.seconds = float(event["seconds"])
            self.acquisitions, self.images = int(event["acquisitions"]), int(event["images"])
            self.busy = {name: float(seconds) for name, seconds in event["busy"].items()}
            self.waiting = {name: int(count) for name, count in event.get("waiting", {}).items()}
            self.status = one_line(event.get("status", "running"))
        match kind:
            case "scan_begun":
                return f"begun with {self.config}"
            case "iteration":
                self.iteration = one_line(f"slice {event['slice']}, step {event['iteration']}")
            case "image":
                self.images += 1
                return self._take_image(event)
            case "warning" | "error":
                return f"{kind}: {event['message']}"
            case "scan_ended":
                return f"{self.status} in {self.seconds:.1f} s; images: {self.images}"
        return None

    def _take_image(self, event: dict[str, Any]) -> str:
        """A host of an earlier release sends no role, estimate, warnings or network's steps."""
        words = [f"image {event['index']} of series {event['series']}"]
        if (role := event.get("role", "reconstruction")) != "reconstruction":
            return f"{words[0]}, {role}"
        if (estimate := event.get("error_estimate")) is not None:
            self.worst = max(self.worst or 0, float(estimate))
            words.insert(0, f"estimated error {_percent(estimate)}")
        if warnings := int(event.get("warnings", 0)):
            self.warned = True
            words.append(f"{warnings} warning(s)")
        steps = int(event.get("network_steps", event["iterations"]))
        self.steps, self.accepted = self.steps + steps, self.accepted + int(event["accepted"])
        self.certified |= bool(event["iterations"] or event["stop_reason"])
        if steps:
            words.append(f"{event['accepted']} of {steps} steps accepted")
        elif event["stop_reason"] == "fully_sampled":
            words.append("fully sampled, so no network ran")
        elif event["iterations"]:
            words.append(f"{event['iterations']} iterations with no network")
        if event["latency"] is not None:
            self.latencies.append(float(event["latency"]))
            words.append(f"after {self.latencies[-1]:.2f} s")
        return ", ".join(words)


def _percent(share: float) -> str:
    return f"{100 * float(share):.1f} %"


class Board:
    """The recent scans of one publisher. One thread may update it while rich draws it."""

    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        self.connected = False
        self.ended = 0
        self._scans: dict[str, _Scan] = {}
        self._notes: deque[Text] = deque(maxlen=5)
        self._lock = threading.Lock()

    def update(self, event: dict[str, Any]) -> str | None:
        """Take an event in. Returns a line for a log, if the event is worth one."""
        with self._lock:
            try:
                name, kind = one_line(event["scan"]), event["kind"]
                scan = self._scans.setdefault(name, _Scan(one_line(event["config"])))
                words = scan.take(kind, event)
            except (AttributeError, KeyError, TypeError, ValueError):
                raise InputError(f"{self.endpoint} sent a malformed event; check it") from None
            self.ended += kind == "scan_ended"
            if len(self._scans) > _KEPT_SCANS:
                del self._scans[next(iter(self._scans))]
            if words is None:
                return None
            line = f"{time.strftime('%H:%M:%S')} {name} {one_line(words)}"
            if kind in ("warning", "error"):
                self._notes.append(Text(line, "red" if kind == "error" else "yellow"))
            return line

    def idle(self) -> None:
        """No event is waiting; with the publisher gone too, its scans will never end."""
        with self._lock:
            for scan in self._scans.values():
                if scan.status == "running" and not self.connected:
                    scan.status = "lost"
                    self.ended += 1

    def __rich__(self) -> RenderableType:
        with self._lock:
            state = "watching" if self.connected else "waiting for"
            by_age = sorted(self._scans.items(), key=lambda item: item[1].status == "running")
            shown = dict(by_age[-_SHOWN_SCANS:])
            parts: list[RenderableType] = [Text(f"{state} {self.endpoint}", "bold")]
            if shown:
                parts += [_scans_table(shown), _gadgets_table(*by_age[-1])]
            return Group(*parts, *self._notes)


def _table(words: list[str], figures: list[str]) -> Table:
    table = Table(*words, box=None, padding=(0, 1), pad_edge=False, collapse_padding=True)
    for heading in figures:
        table.add_column(heading, justify="right")
    return table


def _scans_table(scans: dict[str, _Scan]) -> Table:
    figures = ["est. error", "time", "lines", "images", "accepted", "latency"]
    table = _table(["scan", "config", "status"], figures)
    for name, scan in scans.items():
        table.add_row(
            Text(name),
            Text(scan.config),
            Text(scan.status, _STYLES.get(scan.status, "yellow")),
            Text("" if scan.worst is None else _percent(scan.worst), "bold"),
            f"{scan.seconds:.1f} s",
            f"{scan.acquisitions:,}",
            Text(str(scan.images), "yellow" if scan.warned else ""),
            f"{scan.accepted}/{scan.steps}" if scan.steps else "no network" * scan.certified,
            f"{statistics.median(scan.latencies):.2f} s" if scan.latencies else "",
        )
    return table


def _gadgets_table(name: str, scan: _Scan) -> RenderableType:
    table = _table(["gadget"], ["waiting", "busy"])
    for gadget, seconds in scan.busy.items():
        table.add_row(Text(one_line(gadget)), str(scan.waiting.get(gadget, 0)), f"{seconds:.2f} s")
    return Group(Text(f"\n{name} {scan.iteration}", "bold"), table)
