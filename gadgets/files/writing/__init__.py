"""Writes images as MRD, DICOM, NIfTI and PNG."""
