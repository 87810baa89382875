"""The MRD header, read leniently: only what the reconstruction needs must be there.

Matrices and fields of view are in array order, (z, y, x).
"""

from gadgets.mrd.header.fields import Encoding, Header, Limit, Space
from gadgets.mrd.header.parsing import MAX_HEADER_BYTES, MAX_MATRIX, MAX_MATRIX_POINTS, parse_header

__all__ = [
    "MAX_HEADER_BYTES",
    "MAX_MATRIX",
    "MAX_MATRIX_POINTS",
    "Encoding",
    "Header",
    "Limit",
    "Space",
    "parse_header",
]
