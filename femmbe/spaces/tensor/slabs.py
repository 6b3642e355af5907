"""How ranks share a box: nodes in slabs of cells along x, modes in slabs along y."""

from collections.abc import Sequence
from itertools import pairwise
from math import prod

import numpy as np

from femmbe.native.library import Real
from femmbe.parallel.ranks import Comm, together
from femmbe.spaces.tensor.axis import Axis
from femmbe.spaces.tensor.transform import make_transform
from femmbe.spaces.tensor.transpose import Transpose


class Slabs:
    """Neighbouring slabs of nodes both hold the plane between them. Only `team` ranks get any."""

    def __init__(self, comm: Comm, axes: Sequence[Axis], team: int, real: Real) -> None:
        self.comm, self.axes = comm, axes
        with together(comm):
            self._transforms = [make_transform(axis.waves, len(axes) == 1, real) for axis in axes]
        shares = np.minimum(np.arange(comm.size + 1), team)
        self.modes = [len(axis.eigenvalues) for axis in axes]
        cells = axes[0].cells * shares // team
        starts = cells[:-1] * axes[0].degree
        rows = np.where(np.diff(cells) > 0, np.diff(cells) * axes[0].degree + 1, 0)
        start = int(starts[comm.rank])
        self.cells = [int(np.diff(cells)[comm.rank]), *(axis.cells for axis in axes[1:])]
        self.node_slices = [slice(start, start + int(rows[comm.rank]))]
        self.node_slices += [slice(0, axis.node_count) for axis in axes[1:]]
        self.mode_slices = [slice(0, count) for count in self.modes]
        if comm.size > 1:
            columns = [slice(*ends) for ends in pairwise((self.modes[1] * shares // team).tolist())]
            self.mode_slices[1] = columns[comm.rank]
            slabs = [slice(*ends) for ends in np.column_stack([starts, starts + rows]).tolist()]
            self._transpose = Transpose(comm, slabs, columns, self.modes[2:])
        self.mode_shape = [part.stop - part.start for part in self.mode_slices]
        self.node_shape = [part.stop - part.start for part in self.node_slices]
        # In the C order of all nodes. The plane between two slabs belongs to the later one.
        plane, stop = prod(self.node_shape[1:]), self.node_slices[0].stop
        stop -= start < stop < axes[0].node_count
        self.own_nodes = range(start * plane, stop * plane)

    def to_nodes(self, modes: np.ndarray) -> np.ndarray:
        array = self._transforms[0].to_nodes(modes.reshape(self.mode_shape), 0)
        if self.comm.size > 1:
            array = self._transpose.to_rows(array)
        for index in range(1, len(self.axes)):
            array = self._transforms[index].to_nodes(array, index)
        return array

    def to_modes(self, load: np.ndarray) -> np.ndarray:
        """The transpose of `to_nodes`."""
        for index in range(len(self.axes) - 1, 0, -1):
            load = self._transforms[index].to_modes(load, index)
        if self.comm.size > 1:
            load = self._transpose.to_columns(load)
        return self._transforms[0].to_modes(load, 0).ravel()
