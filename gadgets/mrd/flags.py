"""Acquisition flags as bit masks. They are plain integers because every line tests them."""


def flag(number: int) -> int:
    """The mask of the flag that the MRD specification numbers from 1."""
    return 1 << (number - 1)


FIRST_IN_SLICE = flag(7)
LAST_IN_SLICE = flag(8)
FIRST_IN_REPETITION = flag(13)
LAST_IN_REPETITION = flag(14)
NOISE = flag(19)
CALIBRATION = flag(20)
CALIBRATION_AND_IMAGING = flag(21)
ANY_CALIBRATION = CALIBRATION | CALIBRATION_AND_IMAGING
REVERSE = flag(22)
NAVIGATION = flag(23)
PHASE_CORRECTION = flag(24)
LAST_IN_MEASUREMENT = flag(25)
HP_FEEDBACK = flag(26)
DUMMY = flag(27)
RT_FEEDBACK = flag(28)
SURFACE_COIL_CORRECTION = flag(29)
PHASE_STABILISATION_REFERENCE = flag(30)
PHASE_STABILISATION = flag(31)
COMPRESSED = flag(53) | flag(54)

#: Lines that hold no image data, by the name under which they are counted.
NOT_IMAGE_DATA = {
    "noise": NOISE,
    "navigator": NAVIGATION,
    "phase_correction": PHASE_CORRECTION,
    "feedback": HP_FEEDBACK | RT_FEEDBACK,
    "dummy": DUMMY,
    "phase_stabilisation": PHASE_STABILISATION_REFERENCE | PHASE_STABILISATION,
}
ANY_NOT_IMAGE_DATA = sum(NOT_IMAGE_DATA.values())
