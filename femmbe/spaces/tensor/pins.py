"""The pinned sides of a box."""

from typing import Any

import numpy as np

from femmbe.base.saved import Saved
from femmbe.spaces.tensor.axis import Line, cellwise
from femmbe.spaces.tensor.slabs import Slabs


class BoxPins:
    """`Pins`. The modes cannot hold ψ, so a checkpoint keeps its values on the pinned sides."""

    def __init__(
        self, slabs: Slabs, basis: Line, eigenvalues: np.ndarray, ends: list[tuple[bool, bool]]
    ) -> None:
        self._slabs, self._basis, self._eigenvalues = slabs, basis, eigenvalues
        lines = np.ix_(*(np.arange(part.start, part.stop) for part in slabs.node_slices))
        pinned = np.zeros(slabs.node_shape, bool)
        for line, axis, (low, high) in zip(lines, slabs.axes, ends, strict=True):
            pinned |= (line == 0) & low | (line == axis.node_count - 1) & high
        self.rows = np.flatnonzero(pinned)
        mine = slabs.own_nodes.start + self.rows  # in the C order of all nodes
        everyone = np.concatenate(slabs.comm.allgather(mine))
        names, self._first = np.unique(everyone, return_index=True)
        self._mine = np.searchsorted(names, mine)
        self._heights = np.zeros(len(names))
        self.lift: np.ndarray | None = None  # on this rank's slab; None for 0

    def hold(self, heights: np.ndarray) -> np.ndarray:
        self._extend(np.concatenate(self._slabs.comm.allgather(heights))[self._first])
        return np.zeros(1) if self.lift is None else self.lift.ravel()

    def _extend(self, heights: np.ndarray) -> None:
        self._heights, slabs = heights, self._slabs
        if not heights.any():
            return
        rim = np.zeros(slabs.node_shape)
        rim.flat[self.rows] = heights[self._mine]
        mass, stiffness = rim, 0 * rim
        for index, axis in enumerate(slabs.axes):
            stiffness = cellwise(axis.h * self._basis.mass, stiffness, index)
            stiffness += cellwise(self._basis.stiffness / axis.h, mass, index)
            mass = cellwise(axis.h * self._basis.mass, mass, index)
        self.lift = rim - slabs.to_nodes(slabs.to_modes(stiffness) / self._eigenvalues)

    def save(self) -> Saved:
        return {"heights": self._heights.tolist()}, []

    def restore(self, numbers: dict[str, Any], rows: list[np.ndarray]) -> None:
        self._extend(np.array(numbers["heights"]))
