"""Classic DICOM MR images."""
