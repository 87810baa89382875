"""DICOM series of classic MR images, a file a plane, marked as derived and for research."""

import copy
import json
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
from pydicom import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from gadgets import __version__
from gadgets.files.writing import series
from gadgets.files.writing.dicom.cine import cardiac_tags, count_phases, is_timed
from gadgets.files.writing.dicom.scale import SeriesScale, Values, series_scale
from gadgets.files.writing.dicom.study import decimal, legal
from gadgets.mrd.geometry import affine
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Image, Meta
from gadgets.mrd.meta import comments, inversion_time, sequence_value

#: The private block whose first element is the certificate, as JSON. Its name has its version.
PRIVATE_GROUP, PRIVATE_CREATOR = 0x0071, "CSMRI 1"
#: The phase of complex images is a series of its own, numbered this much later.
PHASE_SERIES_OFFSET = 100_000
_COMPONENTS = {series.PHASE: "P", series.REAL: "R", series.IMAGINARY: "I"}
_LONGEST_DESCRIPTION = 64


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
        shared.SeriesDescription = _description(first.meta, header)
        scale = series_scale(images, values, plain=series.is_plain(first))
        shared.update(scale.tags())
        yield from _planes(images, stacks, values, scale, header, shared)


def _series_tags(first: Image, study: Dataset, number: int, component: str) -> Dataset:
    tags, now = copy.deepcopy(study), datetime.now()
    tags.SOPClassUID, tags.Modality = MRImageStorage, "MR"
    tags.SeriesInstanceUID, tags.SeriesNumber = generate_uid(None), number
    role = legal("ImageType", next(iter(first.meta.get("CSMRI_Role", ())), ""))
    tags.ImageType = ["DERIVED", "SECONDARY", "OTHER", component]
    if role not in ("", "RECONSTRUCTION"):
        tags.ImageType.append(role)
    tags.DerivationDescription = "Reconstructed from raw k-space data; for research use only"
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


def _planes(
    images: Sequence[Image],
    stacks: list[series.Stack],
    values: Values,
    scale: SeriesScale,
    header: Header,
    shared: Dataset,
) -> Iterator[Dataset]:
    count, phases, timed = 0, count_phases(images), is_timed(images)
    for stack in stacks:
        for volume, frame in enumerate(stack.frames, start=1):
            for place, image in enumerate(map(images.__getitem__, frame)):
                levels = scale.pixels(values(image)[0])
                described = _image_tags(image, header, scale)
                described.update(cardiac_tags(image, phases, timed))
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


def _description(meta: Meta, header: Header) -> str:
    """The series' name and then its label, once. A long name gives way to the label."""
    name = "_".join(meta.get("SeriesDescription") or [header.measurement.get("protocolName", "")])
    label = "_".join(
        meta.get("SeriesDescriptionAdditional") or meta.get("SequenceDescriptionAdditional", ())
    )
    label = legal("SeriesDescription", label)
    room = _LONGEST_DESCRIPTION - len(f"_{label}".encode()) if label else None
    name = name.removesuffix(label).rstrip("_") if label else name
    name = legal("SeriesDescription", name).encode()[:room].decode(errors="ignore")
    return legal("SeriesDescription", "_".join(filter(None, (name, label)))) or "CSMRI"


def _image_tags(image: Image, header: Header, scale: SeriesScale) -> Dataset:
    tags, contrast = Dataset(), int(image.header["contrast"])
    tags.RepetitionTime = legal("RepetitionTime", sequence_value(header, "TR", contrast))
    tags.EchoTime = legal("EchoTime", sequence_value(header, "TE", contrast))
    if angle := legal("FlipAngle", sequence_value(header, "flipAngle_deg", contrast)):
        tags.FlipAngle = angle
    if inversion := legal("InversionTime", inversion_time(header, contrast)):
        tags.InversionTime, tags.ScanningSequence = inversion, ["RM", "IR"]
    tags.EchoNumbers = contrast + 1
    tags.ImageComments = legal("ImageComments", comments(image.meta))
    if record := series.certificate(image.meta) | scale.record():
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
