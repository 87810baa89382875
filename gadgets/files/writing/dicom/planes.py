"""DICOM series of classic MR images, a file a plane, marked as derived and for research."""

import copy
import json
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

import numpy as np
from pydicom import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from gadgets import __version__
from gadgets.files.writing import series
from gadgets.files.writing.dicom.study import decimal, legal
from gadgets.mrd.geometry import affine
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Image

#: The private block whose first element is the certificate, as JSON. Its name has its version.
PRIVATE_GROUP, PRIVATE_CREATOR = 0x0071, "CSMRI 1"
#: The phase of complex images is a series of its own, numbered this much later.
PHASE_SERIES_OFFSET = 100_000
_COMPONENTS = {series.PHASE: "P", series.REAL: "R", series.IMAGINARY: "I"}
_LEVELS = 0xFFFF

Values = Callable[[Image], np.ndarray]


def dicom_series(
    images: Sequence[Image], stacks: list[series.Stack], header: Header, study: Dataset
) -> Iterator[Dataset]:
    """The planes of one MRD series in spatial order, each ready to be saved."""
    first = images[0]
    number = int(first.header["image_series_index"])
    component = _COMPONENTS.get(int(first.header["image_type"]), "M")
    parts: list[tuple[int, str, Values]] = [(number, component, series.shown_values)]
    if first.data.dtype.kind == "c":
        parts.append((number + PHASE_SERIES_OFFSET, "P", lambda image: np.angle(image.data)))
    for number, component, values in parts:
        shared = _series_tags(first, study, number, component)
        _scale_tags(shared, images, values)
        yield from _planes(images, stacks, values, header, shared)


def _series_tags(first: Image, study: Dataset, number: int, component: str) -> Dataset:
    tags, now = copy.deepcopy(study), datetime.now()
    tags.SOPClassUID, tags.Modality = MRImageStorage, "MR"
    tags.SeriesInstanceUID, tags.SeriesNumber = generate_uid(None), number
    description = next(iter(first.meta.get("SeriesDescription", ())), "CSMRI")
    tags.SeriesDescription = legal("SeriesDescription", description)
    tags.ImageType = ["DERIVED", "SECONDARY", "OTHER", component]
    tags.DerivationDescription = "Reconstructed from raw k-space data; for research use only"
    tags.ImageComments = "For research use only"
    tags.ContentQualification = "RESEARCH"
    tags.SoftwareVersions = f"csmri-gadgets {__version__}"
    tags.InstanceCreationDate = tags.ContentDate = now.strftime("%Y%m%d")
    tags.InstanceCreationTime = tags.ContentTime = now.strftime("%H%M%S")
    tags.ScanningSequence, tags.SequenceVariant = "RM", "NONE"
    tags.MRAcquisitionType = "3D" if first.data.shape[1] > 1 else "2D"
    tags.ScanOptions = tags.PositionReferenceIndicator = tags.EchoTrainLength = None
    if "BodyPartExamined" not in tags:
        tags.Laterality = None
    tags.SamplesPerPixel, tags.PhotometricInterpretation = 1, "MONOCHROME2"
    tags.BitsAllocated, tags.BitsStored, tags.HighBit, tags.PixelRepresentation = 16, 16, 15, 0
    return tags


def _scale_tags(tags: Dataset, images: Sequence[Image], values: Values) -> None:
    """Integers that share a scale are kept; anything else fills 16 bits over the whole series."""
    low, high = series.value_range(map(values, images))
    scales = {series.scale(image) if image.data.dtype == np.uint16 else None for image in images}
    kept = scales.pop() if len(scales) == 1 else None
    slope, intercept = kept or ((high - low) / _LEVELS, low)
    tags.RescaleSlope, tags.RescaleIntercept = decimal(slope), decimal(intercept)
    tags.RescaleType = "US"
    tags.WindowCenter, tags.WindowWidth = decimal((low + high) / 2), decimal(high - low)
    if high - low < 256:  # The usual function takes values for integers, and widths from 1.
        tags.VOILUTFunction = "LINEAR_EXACT"


def _planes(
    images: Sequence[Image],
    stacks: list[series.Stack],
    values: Values,
    header: Header,
    shared: Dataset,
) -> Iterator[Dataset]:
    count = 0
    slope, intercept = float(shared.RescaleSlope), float(shared.RescaleIntercept)
    for stack in stacks:
        for volume, frame in enumerate(stack.frames, start=1):
            for place, image in enumerate(map(images.__getitem__, frame)):
                levels = np.rint((values(image)[0] - intercept) / slope).astype("<u2")
                described = _image_tags(image, header)
                for z, plane in enumerate(levels):
                    tags = copy.deepcopy(shared)
                    tags.update(described)
                    _place(tags, image, stack, place * len(levels) + z)
                    count += 1
                    tags.InstanceNumber, tags.AcquisitionNumber = count, volume
                    tags.SOPInstanceUID = generate_uid(None)
                    tags.Rows, tags.Columns = plane.shape
                    tags.add_new("PixelData", "OW", plane.tobytes())
                    tags.file_meta = FileMetaDataset()
                    tags.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
                    yield tags


def _image_tags(image: Image, header: Header) -> Dataset:
    tags, contrast = Dataset(), int(image.header["contrast"])

    def parameter(name: str) -> str:
        texts = header.sequence.get(name, ())
        return texts[0] if len(texts) == 1 else texts[contrast] if contrast < len(texts) else ""

    tags.RepetitionTime = legal("RepetitionTime", parameter("TR"))
    tags.EchoTime = legal("EchoTime", parameter("TE"))
    if angle := legal("FlipAngle", parameter("flipAngle_deg")):
        tags.FlipAngle = angle
    tags.EchoNumbers = contrast + 1
    if record := series.certificate(image.meta):
        block = tags.private_block(PRIVATE_GROUP, PRIVATE_CREATOR, create=True)
        block.add_new(0x01, "UT", json.dumps(record))
    return tags


def _place(tags: Dataset, image: Image, stack: series.Stack, z: int) -> None:
    steps = stack.affine[:3, :3].T
    spacing = np.linalg.norm(steps, axis=1)
    row, column, _ = steps / spacing[:, None]
    corner = stack.affine[:3, 3] + z * steps[2]
    tags.ImageOrientationPatient = [decimal(round(value, 8)) for value in (*row, *column)]
    tags.ImagePositionPatient = [decimal(round(value, 6)) for value in corner]
    tags.SliceLocation = decimal(round(corner @ np.cross(row, column), 6))
    # Between rows first, then between columns.
    tags.PixelSpacing = [decimal(round(value, 7)) for value in spacing[1::-1]]
    tags.SliceThickness = decimal(round(float(np.linalg.norm(affine(image.header)[:3, 2])), 6))
    if stack.shape[0] > 1:
        tags.SpacingBetweenSlices = decimal(round(spacing[2], 6))
