"""MRD files in HDF5, in the layout that the ISMRMRD libraries read and write."""

from gadgets.mrd.hdf5.images import ImageReader, ImageWriter, read_images
from gadgets.mrd.hdf5.scans import ScanReader, holds_scan, write_scan

__all__ = ["ImageReader", "ImageWriter", "ScanReader", "holds_scan", "read_images", "write_scan"]
