"""The DICOM attributes that place an image in the heartbeat."""

from collections.abc import Sequence

from pydicom import Dataset

from gadgets.files.writing.dicom.study import decimal
from gadgets.mrd.messages import Image

#: MRD leaves the unit of time stamps open. This is that of Siemens' converter.
TICK_MS = 2.5


def count_phases(images: Sequence[Image]) -> int:
    """The cardiac phases of a series."""
    return len({int(image.header["phase"]) for image in images})


def cardiac_tags(image: Image, phases: int, timed: bool) -> Dataset:
    """Empty unless there are several `phases`, or the series is `timed` from the R wave."""
    tags = Dataset()
    if phases > 1:
        tags.CardiacNumberOfImages = phases
    if timed:
        # The standard admits a trigger time only beside this option, which means cardiac gating.
        tags.ScanOptions = "CG"
        tags.TriggerTime = decimal(int(image.header["physiology_time_stamp"][0]) * TICK_MS)
    return tags


def is_timed(images: Sequence[Image]) -> bool:
    """Whether a series has frames, and these lie at different times after the R wave."""
    frames = {(int(image.header["phase"]), int(image.header["repetition"])) for image in images}
    stamps = {int(image.header["physiology_time_stamp"][0]) for image in images}
    joined = any("CSMRI_Temporal" in image.meta for image in images)
    return len(frames) > 1 and len(stamps) > 1 and (joined or count_phases(images) > 1)
