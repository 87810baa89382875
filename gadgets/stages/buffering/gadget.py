"""Sorts lines into images, and sends each image on as soon as it is complete."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

from gadgets.compute.cores import keep_to_one_core
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition
from gadgets.stages.buffering.coil_signals import CoilSignals
from gadgets.stages.buffering.collector import Collected, Collector
from gadgets.stages.buffering.curved.properties import CurvedProperties
from gadgets.stages.buffering.layouts import open_layout
from gadgets.stages.buffering.noise import MissingNoise, ScanNoise, Whitening
from gadgets.stages.buffering.sorting import Sorter
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stream.gadget import Context
from gadgets.stream.properties import Property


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

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        self._noise, self._coil_signals = ScanNoise(), CoilSignals()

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
            self.context.header,
            partial(open_layout, reading=self.curved_reading(), negated=negated),
            self.keep_surface_coil_lines,
        )

    @cached_property
    def _collector(self) -> Collector:
        return Collector(self._sorter, self._log.warn, self.send_early, self.expect_all_images)

    def start(self) -> None:
        keep_to_one_core()

    def process(self, message: Acquisition | Whitening | MissingNoise) -> Iterator[KSpaceBuffer]:
        if isinstance(message, Acquisition):
            yield from map(self._buffer, self._collector.add(message))
        elif doubt := self._noise.add(message):
            self._log.warn(doubt)

    def flush(self) -> Iterator[KSpaceBuffer]:
        for image in self._collector.flush():
            if self.context.cancelled():
                break
            yield self._buffer(image)
        if self._sorter.dropped:
            self.context.emit("dropped", counts=dict(self._sorter.dropped))

    def _buffer(self, image: Collected) -> KSpaceBuffer:
        frame = image.frame
        whitening, noise_doubt = self._noise.use(len(frame.lines[0].samples))
        buffer = frame.layout.assemble(frame, image.reference, whitening)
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
