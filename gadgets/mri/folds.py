"""How often a sampling pattern folds the image. It needs no torch, so `csmri inspect` can ask."""

import numpy as np


def coherent_folds(mask: np.ndarray) -> int:
    """The strong peaks in the point spread function of `mask` `[y, x]`; random sampling has one."""
    spread = np.abs(np.fft.fft2(mask)) ** 2
    # A peak on the edge continues on the other side, and must count once.
    nearby = spread
    for axis in (0, 1):
        nearby = np.max([np.roll(nearby, shift, axis) for shift in range(-3, 4)], axis=0)
    return int(((spread == nearby) & (spread > 0.2 * spread.max())).sum())


def fold_warning(folds: int, coils: int, real: bool = False) -> str | None:
    """The warning for more folds than the coils can undo; a `real` image can undo twice as many."""
    if folds <= coils * (2 if real else 1):
        return None
    return (
        f"the regular sampling folds the image {folds}-fold, more than {coils} coil(s) can "
        "unfold; expect aliasing"
    )
