"""Sorts lines into images, and sends each image on as soon as it is complete."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

from gadgets.allocator import release_freed_memory
from gadgets.compute.cores import keep_to_one_core
from gadgets.compute.devices import Lease
from gadgets.errors import InputError
from gadgets.mrd.header import Header
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition
from gadgets.stages.buffering.coil_signals import CoilSignals
from gadgets.stages.buffering.collector import Collected, Collector
from gadgets.stages.buffering.curved.properties import CurvedProperties
from gadgets.stages.buffering.layouts import open_layout
from gadgets.stages.buffering.noise import MissingNoise, ScanNoise, Whitening
from gadgets.stages.buffering.sorting import Sorter
from gadgets.stages.buffering.uplink import device_ahead, lease_ahead
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.temporal.gathering import Gatherer
from gadgets.stages.temporal.properties import gathered_counter
from gadgets.stages.temporal.spokes import SpokeCutter
from gadgets.stream.chain import Node
from gadgets.stream.channel import LINES_A_CALL
from gadgets.stream.gadget import Context
from gadgets.stream.properties import Property

# The lines of a buffer this large leave memory free that later gadgets cannot use.
_LARGE_BYTES = 64 << 20


class AcquisitionBufferGadget(CurvedProperties):
    """Gathers lines into one k-space buffer for each slice, contrast, phase, repetition and set.

    It merges averages and segments, finds each buffer its calibration data, removes readout
    oversampling, and drops and counts the lines that are no image data.
    """

    handles = (Acquisition, Whitening, MissingNoise)

    send_early = Property(
        True, "Send a buffer as soon as it is complete; otherwise hold all until the scan ends."
    )
    keep_surface_coil_lines = Property(
        False,
        "Take lines with flag 29 (surface-coil correction) as image data: some Siemens "
        "conversions set it on imaging lines.",
    )
    negate_odd_rows = Property(
        False,
        "Flip the sign of every other row, for scans that come out shifted by half the field of "
        "view along y, as some from GE do.",
    )
    negate_odd_partitions = Property(False, "The same along z, in 3D.")
    negate_odd_samples = Property(False, "The same along x, the readout.")
    expect_all_images = Property(
        True,
        "Warn of slices and other images that the header announces and that never come. Turn it "
        "off where only a part of a scan is sent.",
    )
    spokes_per_frame = Property(
        0,
        "Cut each slice's stream of spokes or interleaves into repetitions of so many; 0 goes by "
        "the scan's counters.",
        0,
        65535,
    )

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        self._noise, self._coil_signals = ScanNoise(), CoilSignals()
        self._counter: str | None = None
        self._device, self._lease = "cpu", Lease("cpu", None)
        self._largest = 0

    def precede(self, later: Sequence[Node]) -> None:
        self._counter = gathered_counter(later)
        self._device = device_ahead(later)

    # These are made on first use, since the context is set after `__init__`. None of them may
    # refer to the gadget, or a failed scan's lines would await the garbage collector.
    @cached_property
    def _log(self) -> "_Log":
        return _Log(self.context)

    @cached_property
    def _sorter(self) -> Sorter:
        flipped = (self.negate_odd_partitions, self.negate_odd_rows, self.negate_odd_samples)
        negated = [axis for axis in range(3) if flipped[axis]]
        return Sorter(
            self._cutter.header if self._cutter else self.context.header,
            partial(open_layout, reading=self.curved_reading(), negated=negated),
            self.keep_surface_coil_lines,
        )

    @cached_property
    def _collector(self) -> Collector:
        return Collector(self._sorter, self._log.warn, self.send_early, self.expect_all_images)

    @cached_property
    def _cutter(self) -> SpokeCutter | None:
        header = self.context.header
        return (
            SpokeCutter(self.spokes_per_frame, header) if self.spokes_per_frame and header else None
        )

    @cached_property
    def _gatherer(self) -> Gatherer | None:
        return Gatherer(self._counter, self._sorter.header or Header()) if self._counter else None

    def start(self) -> None:
        keep_to_one_core()
        self._lease = lease_ahead(self._device, self.context)

    def batch_limit(self) -> int:
        return LINES_A_CALL

    def process(self, message: Acquisition | Whitening | MissingNoise) -> Iterator[object]:
        if isinstance(message, Acquisition):
            try:
                line = self._cutter.cut(message) if self._cutter else message
                for image in self._collector.add(line):
                    yield from self._ready(image)
            except InputError:
                yield from self.salvage()
                raise
        elif doubt := self._noise.add(message):
            self._log.warn(doubt)

    def flush(self) -> Iterator[object]:
        try:
            for image in self._collector.flush():
                if self.context.cancelled():
                    return
                yield from self._ready(image)
        except InputError:
            yield from self.salvage()
            raise
        if self._gatherer:
            yield from self._gatherer.flush(self._buffer)
        if self._sorter.dropped:
            self.context.emit("dropped", counts=dict(self._sorter.dropped))

    def salvage(self) -> Iterator[object]:
        """Complete frames that were waiting for the rest of their series."""
        with suppress(InputError):
            yield from self._gatherer.flush(self._buffer) if self._gatherer else ()

    def stop(self) -> None:
        """Let go of the lines that were kept in case more came: the solver has yet to run."""
        self._lease.release()
        for holder in ("_collector", "_gatherer"):
            vars(self).pop(holder, None)
        if self._largest >= _LARGE_BYTES:
            release_freed_memory()

    def _ready(self, image: Collected) -> Iterator[object]:
        """The image's buffer, or whatever series it completes."""
        if self._gatherer is None:
            return iter([self._buffer(image)])
        return self._gatherer.add(image, self._buffer, self._collector.has_phases)

    def _buffer(self, image: Collected) -> KSpaceBuffer:
        frame = image.frame
        whitening, noise_doubt = self._noise.use(len(frame.lines[0].samples))
        if whitening and self._lease.device.type == "cuda":
            whitening = replace(whitening, gpu=self._lease.device)
        buffer = frame.layout.assemble(frame, image.reference, whitening)
        self._largest = max(self._largest, buffer.data.nbytes)
        doubts = [
            *buffer.meta.get("CSMRI_Warning", ()),
            *image.doubts,
            *filter(None, [noise_doubt]),
        ]
        for doubt in doubts:
            self._log.warn(doubt)
        counters = {counter: getattr(frame.key, counter) for counter in IMAGE_COUNTERS}
        self.context.emit("buffer_complete", **counters)
        meta = buffer.meta | image.meta | ({"CSMRI_Warning": doubts} if doubts else {})
        signal = self._coil_signals.shared(buffer.line, buffer.coil_signal)
        return replace(buffer, meta=meta, coil_signal=signal)


class _Log:
    """Says each warning once, however many images carry it."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._said: set[str] = set()

    def warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._context.warn(message)
