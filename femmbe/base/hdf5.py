"""Opening a user's HDF5 file."""

from pathlib import Path
from typing import Any


def open_hdf5(path: Path) -> Any:
    import h5py  # here, because it is slow to load

    try:
        return h5py.File(path, "r", locking=False)  # many clusters' disks have no locks
    except OSError:  # if this process has it open already, HDF5 insists on the same locking
        return h5py.File(path, "r")
