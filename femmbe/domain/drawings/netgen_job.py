"""Run as a script with a folder: mesh its job.npz by Netgen, into its mesh.npz.

That is a process of its own, so that it can be stopped, and a crash leaves a message.
"""

import sys
from pathlib import Path

import numpy as np


def main(folder: Path) -> None:
    from netgen.geom2d import SplineGeometry

    job, geometry = np.load(folder / "job.npz"), SplineGeometry()
    sizes = zip(job["points"].tolist(), job["sizes"].tolist(), strict=True)
    points = [geometry.AppendPoint(*point, maxh=size) for point, size in sizes]
    lines: list[int] = []
    for (a, b), partner in zip(job["chords"].tolist(), job["partners"].tolist(), strict=True):
        if partner < 0:
            lines.append(geometry.Append(["line", points[a], points[b]], 1, 0))
        else:  # a copy must run the same way as its original
            lines.append(geometry.Append(["line", points[b], points[a]], 0, 1, copy=lines[partner]))
    mesh = geometry.GenerateMesh(maxh=float(job["size"]), grading=0.5)
    cells = mesh.Elements2D().NumPy()["nodes"][:, :3] - 1
    np.savez(folder / "mesh.npz", points=mesh.Coordinates(), cells=cells)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
