"""Keeps a GPU's matrix products in float32 while scans run on it.

The check's wavelet transforms are matrix products, and TF32 keeps 10 bits of their factors. It is
off by default, but a host program or TORCH_ALLOW_TF32_CUBLAS_OVERRIDE may have turned it on for the
whole process. Convolutions may stay in TF32: they only make the proposals that are checked.
"""

from collections.abc import Callable
from functools import partial

import torch

_restore: list[Callable[[], None]] = []


def forbid_tf32(forbidden: bool) -> None:
    """Turn TF32 off for matrix products, or put back what was set. The caller holds a lock."""
    if not forbidden:
        while _restore:
            _restore.pop()()
        return
    try:
        before = torch.get_float32_matmul_precision()
    except RuntimeError:  # From 2.9 on there is a second switch, and torch refuses a mix of them.
        matmul = torch.backends.cuda.matmul
        if (precision := matmul.fp32_precision) != "ieee":
            _restore.append(partial(setattr, matmul, "fp32_precision", precision))
            matmul.fp32_precision = "ieee"
    else:
        if before != "highest":
            _restore.append(partial(torch.set_float32_matmul_precision, before))
            torch.set_float32_matmul_precision("highest")
