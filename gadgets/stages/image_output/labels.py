"""The standard meta attributes, from which a scanner fills its DICOM tags."""

import numpy as np

from gadgets.mrd.geometry import directions
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Meta
from gadgets.mrd.meta import inversion_time, sequence_value


def standard_meta(header: Header, line: np.void, role: str, *, for_scanner: bool) -> Meta:
    """An image's labels, directions and times.

    Args:
        for_scanner: it has a series description already, and appends whatever it is sent.
    """
    row, column, _ = ([f"{value + 0:.9g}" for value in axis] for axis in directions(line))
    label = ["CSMRI"] if role == "reconstruction" else ["CSMRI", role]
    meta = {
        "DataRole": ["Image"],
        "ImageType": [word.upper() for word in label],  # appended to the scanner's own three
        "ImageProcessingHistory": ["CSMRI"],
        "SequenceDescriptionAdditional": ["_".join(label)],  # as FIRE spells it
        "Keep_image_geometry": ["1"],
        "ImageRowDir": row,
        "ImageColumnDir": column,
        "CSMRI_Role": [role],
    }
    if not for_scanner:  # As MRD spells it: readers append the second to the first.
        meta["SeriesDescription"] = [header.measurement.get("protocolName", "MR")]
        meta["SeriesDescriptionAdditional"] = ["_".join(label)]
    contrast = int(line["idx"]["contrast"])
    times = {
        "EchoTime": sequence_value(header, "TE", contrast),
        "InversionTime": inversion_time(header, contrast),
    }
    return meta | {name: [time] for name, time in times.items() if time}
