"""Runs the two ends of the chain in step with their input, with no solver between them."""

from dataclasses import dataclass, field, replace

import numpy as np

from gadgets.mrd import flags
from gadgets.mrd.messages import Acquisition
from gadgets.mri.fourier import to_image
from gadgets.stages.buffering.gadget import AcquisitionBufferGadget
from gadgets.stages.image_output import ImageOutputGadget
from gadgets.stages.messages import ReconstructedImage
from gadgets.stages.noise_whitening import NoiseWhiteningGadget
from gadgets.stream.gadget import Context

COUNTERS = ("repetition", "set", "phase", "contrast", "slice")
ROW = "kspace_encode_step_1"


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

    @property
    def doubts(self):
        """Each buffer's own warnings, as one text."""
        return [" | ".join(each.meta.get("CSMRI_Warning", ())) for each in self.in_order()]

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


def from_file(header, lines, **settings):
    """As `buffered`, with the marks that the file reader sets."""
    lines = list(lines)
    last = {tuple(line.header["idx"][name] for name in COUNTERS): line for line in lines}
    ends = set(map(id, last.values()))
    marked = [
        replace(line, ends_image=id(line) in ends, ends_scan=line is lines[-1]) for line in lines
    ]
    return buffered(header, marked, **settings)


def counter(line, name=ROW):
    return int(line.header["idx"][name])


def altered(lines, gain=1, shift=0, user=None, **counters):
    """Copies of all but the noise lines. `shift` is in mm, and `user` is (index, value)."""
    copies = []
    for line in lines:
        if not line.header["flags"] & flags.NOISE:
            header = line.header.copy()
            header["position"] += shift * header["slice_dir"]
            if user:
                header["idx"]["user"][user[0]] = user[1]
            for name, value in counters.items():
                header["idx"][name] = value
            copies.append(Acquisition(header, (gain * line.data).astype(np.complex64)))
    return copies


def with_limits(header, **limits):
    (encoding,) = header.encodings
    return replace(header, encodings=(replace(encoding, limits=encoding.limits | limits),))
