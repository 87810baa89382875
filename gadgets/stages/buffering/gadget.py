"""Sorts lines into images, and sends each image on as soon as it is complete."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from gadgets.compute.cores import keep_to_one_core
from gadgets.mrd.messages import IMAGE_COUNTERS, Acquisition
from gadgets.stages.buffering.cartesian.layout import CartesianLayout
from gadgets.stages.buffering.collector import Collected, Collector
from gadgets.stages.buffering.sorting import Sorter
from gadgets.stages.messages import KSpaceBuffer
from gadgets.stages.noise_whitening import Whitening
from gadgets.stream.gadget import Context, Gadget
from gadgets.stream.properties import Property


class AcquisitionBufferGadget(Gadget):
    """Gathers lines into one k-space buffer for each slice, contrast, phase, repetition and set.

    It merges averages and segments, finds each buffer its calibration data, removes readout
    oversampling, and drops and counts the lines that are no image data.
    """

    handles = (Acquisition, Whitening)

    send_early = Property(
        True, "Send a buffer as soon as it is complete; otherwise hold all until the scan ends."
    )
    keep_surface_coil_lines = Property(
        False,
        "Take lines with flag 29 (surface-coil correction) as image data: some Siemens "
        "conversions set it on imaging lines.",
    )

    def __init__(self, **values: object) -> None:
        super().__init__(**values)
        self._whitenings: dict[int, Whitening] = {}  # by channel count

    # These are made on first use, since the context is set after `__init__`. None of them may
    # refer to the gadget, or a failed scan's lines would await the garbage collector.
    @cached_property
    def _log(self) -> "_Log":
        return _Log(self.context)

    @cached_property
    def _sorter(self) -> Sorter:
        return Sorter(
            self.context.header,
            lambda header, space, first: CartesianLayout(header, space),
            self.keep_surface_coil_lines,
        )

    @cached_property
    def _collector(self) -> Collector:
        return Collector(self._sorter, self._log.warn, self.send_early)

    def start(self) -> None:
        keep_to_one_core()

    def process(self, message: Acquisition | Whitening) -> Iterator[KSpaceBuffer]:
        if isinstance(message, Whitening):
            self._whitenings[message.matrix.shape[1]] = message
        else:
            yield from map(self._buffer, self._collector.add(message))

    def flush(self) -> Iterator[KSpaceBuffer]:
        for image in self._collector.flush():
            if self.context.cancelled():
                break
            yield self._buffer(image)
        if self._sorter.dropped:
            self.context.emit("dropped", counts=dict(self._sorter.dropped))

    def _buffer(self, image: Collected) -> KSpaceBuffer:
        frame = image.frame
        coils = len(frame.lines[0].samples)
        buffer = frame.layout.assemble(frame, image.reference, self._whitenings.get(coils))
        doubts = list(buffer.meta.get("CSMRI_Warning", ()))
        if frame.reopened:
            doubts.append(
                "more lines came after this image was first sent, so it is sent again with all of "
                "them; set AcquisitionBuffer.send_early=false for such scans"
            )
        if self._whitenings and coils not in self._whitenings:
            doubts.append(
                f"the noise lines do not have the data's {coils} channels, so the data are not "
                "whitened"
            )
        for doubt in doubts:
            self._log.warn(doubt)
        counters = {counter: getattr(frame.key, counter) for counter in IMAGE_COUNTERS}
        self.context.emit("buffer_complete", **counters)
        return replace(buffer, meta=buffer.meta | {"CSMRI_Warning": doubts}) if doubts else buffer


class _Log:
    """Says each warning once, however many images carry it."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._said: set[str] = set()

    def warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._context.warn(message)
