"""MRD files in HDF5, in the layout that the ISMRMRD libraries read and write."""

from gadgets.mrd.hdf5.images import ImageWriter, read_images
from gadgets.mrd.hdf5.scans import ScanReader, write_scan

__all__ = ["ImageWriter", "ScanReader", "read_images", "write_scan"]
