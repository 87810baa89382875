"""Runs the two ends of the chain in step with their input, with no solver between them."""

from dataclasses import dataclass, field

from gadgets.mri.fourier import to_image
from gadgets.stages.buffering.gadget import AcquisitionBufferGadget
from gadgets.stages.image_output import ImageOutputGadget
from gadgets.stages.messages import ReconstructedImage
from gadgets.stages.noise_whitening import NoiseWhiteningGadget
from gadgets.stream.gadget import Context

COUNTERS = ("repetition", "set", "phase", "contrast", "slice")


@dataclass
class Buffered:
    """`sent_after` has, for each buffer, how many lines had come; None for the end of the scan."""

    header: object
    buffers: list = field(default_factory=list)
    sent_after: list = field(default_factory=list)
    events: list = field(default_factory=list)

    @property
    def warnings(self):
        return [fields["message"] for kind, fields in self.events if kind == "warning"]

    def in_order(self):
        return sorted(
            self.buffers,
            key=lambda buffer: (
                buffer.line["encoding_space_ref"],
                *(buffer.line["idx"][name] for name in COUNTERS),
            ),
        )

    def images(self):
        """Root sums of squares of the zero-filled coil images."""
        output = ImageOutputGadget(pixel_type="float32")
        output.context = Context(self.header)
        images = []
        for buffer in self.in_order():
            coils = [
                next(output.process(ReconstructedImage(image, buffer.line, buffer.field_of_view)))
                for image in to_image(buffer.data, (1, 2, 3))
            ]
            coils[0].data = sum(coil.data**2 for coil in coils) ** 0.5
            images.append(coils[0])
        return images


def buffered(header, lines, **settings):
    result = Buffered(header)
    whitening, buffer = NoiseWhiteningGadget(), AcquisitionBufferGadget(**settings)
    whitening.context = buffer.context = Context(header, lambda *event: result.events.append(event))

    def take(buffers, count):
        for each in buffers:
            result.buffers.append(each)
            result.sent_after.append(count)

    for count, line in enumerate(lines, 1):
        for message in whitening.process(line):
            take(buffer.process(message), count)
    take(buffer.flush(), None)
    return result
