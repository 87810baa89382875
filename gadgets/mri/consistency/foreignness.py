"""How unlike the object a signal is.

At each x, the coils see the object in only a few combinations, and beside the object they see
nothing. Where the lines on both sides were measured, they fix most of what is left. A spike or a
radio transmitter obeys none of these rules. Weighting each x by the inverse of the lines'
covariance there therefore damps the object and keeps what is foreign.
"""

import numpy as np
import torch
from torch import Tensor

from gadgets.mri.consistency.readouts import Readouts
from gadgets.mri.consistency.strips import covariances, mixed, mixed_energies, strips

#: The object's own signal is less than so many times as foreign as it has energy.
FOREIGN = 3.5
#: For a line alone, which needs the object's outline; and for one between its neighbours.
_STRIPS = {1: 64, 3: 16}
_MOST_EXAMPLES = 24
#: The object is damped to this share of its energy at most, as no line is quite like the others.
_FLOOR = 1e-3
#: With fewer lines between measured neighbours, too few are left to learn from.
_FEWEST_FLANKED = 9


class Foreignness:
    """Learns the object from some groups of lines.

    A group is a row of line numbers: the line to judge, alone or followed by its two neighbours.
    The scale is such that a signal like the examples is at most about as foreign as it has energy.
    """

    def __init__(self, readouts: Readouts, examples: Tensor) -> None:
        self._readouts = readouts
        coils, length = readouts.profiles.shape[1:]
        self._width = -(-length // _STRIPS[examples.shape[1]])
        self.strips = length / self._width
        # The geometric mean tells a strong line from a weak one with a spike.
        strength = np.log(readouts.power.numpy()[examples.numpy()[:, 0]] + 1e-20).mean(axis=1)
        strongest = examples.numpy()[strength.argsort(kind="stable")[-_MOST_EXAMPLES:]]
        covariance = covariances(readouts, torch.from_numpy(strongest), self._width)
        covariance = (4 * covariance + covariance.roll(1, 0) + covariance.roll(-1, 0)) / 6
        identity = torch.eye(covariance.shape[1], dtype=torch.complex128)
        columns = torch.linalg.solve(covariance + _FLOOR * identity, identity[None, :, :coils])
        self._weights = columns.mH.cfloat().resolve_conj()
        self._own = self._weights[..., :coils]
        mean = self._own.mean(0).to(torch.complex128)
        self._root = torch.linalg.inv(torch.linalg.cholesky((mean + mean.mH) / 2)).cfloat()

    def of(self, groups: Tensor) -> Tensor:
        """The foreign part `[line, coil, x]` of each group's line.

        The power of its spectrum is the foreign energy of a spike that is fitted at each sample.
        """
        return mixed(self._root @ self._weights, self._stacked(groups), self._width)

    def energy(self, groups: Tensor) -> Tensor:
        """That power, summed over the coils: `[line, sample]`."""
        return mixed_energies(self._root @ self._weights, self._readouts, groups, self._width)

    def without(self, foreign: Tensor, shapes: Tensor) -> Tensor:
        """The foreign parts `[line, coil, x]`, each less a spike with the profile `[line, x]`."""
        own = self._root @ self._own
        amplitudes = torch.linalg.solve(own.mean(0), foreign @ shapes.conj()[..., None])
        return foreign - mixed(own, amplitudes * shapes[:, None], self._width)

    def fit(self, foreign: Tensor, shapes: Tensor) -> tuple[Tensor, Tensor]:
        """Take the profiles `shapes` `[shape, x]` out of a line whose foreign part is `foreign`.

        Returns:
            The signal `[coil, x]` to subtract, and the foreign part that is then left.
        """
        coils, count = len(foreign), len(shapes)
        blocks, own = strips(shapes[None], self._width), self._root @ self._own
        normal = torch.einsum("sij,sab->iajb", blocks.conj() @ blocks.mT, own)
        normal, right = normal.reshape(count * coils, -1), (foreign @ shapes.mH).T.flatten()
        amplitudes = torch.linalg.solve(
            normal.to(torch.complex128), right.to(torch.complex128)
        ).cfloat()
        signal = amplitudes.view(count, coils).T @ shapes
        return signal, foreign - mixed(own, signal[None], self._width)[0]

    def unpredicted(self, group: Tensor) -> Tensor:
        """What a group's line has `[coil, x]` beyond that which its neighbours predict."""
        weights = torch.linalg.solve(
            self._own.to(torch.complex128), self._weights.to(torch.complex128)
        ).cfloat()
        return mixed(weights, self._stacked(group[None]), self._width)[0]

    def _stacked(self, groups: Tensor) -> Tensor:
        return self._readouts.profiles[groups].flatten(1, 2)


def line_groups(readouts: Readouts) -> list[tuple[Tensor, Tensor]]:
    """The groups to judge, with those to learn from. Each line is judged in one group."""
    alone = torch.arange(len(readouts))[:, None]
    flanked = torch.stack([alone[:, 0], readouts.beside((0, -1)), readouts.beside((0, 1))], dim=1)
    whole = (flanked >= 0).all(1)
    if whole.sum() < _FEWEST_FLANKED:
        return [(alone, alone)]
    return [(flanked[whole], flanked[whole]), (alone[~whole], alone)]
