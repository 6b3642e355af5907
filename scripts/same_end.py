"""Exit with an error unless these result folders end with the same film, and show it alike."""

import sys

import numpy as np

import femmbe


def gap(arrays: list[np.ndarray]) -> float:
    return float(np.ptp(arrays, axis=0).max() / np.abs(arrays[0]).max())


if __name__ == "__main__":
    results = [femmbe.load(folder) for folder in sys.argv[1:]]
    gaps = [gap([r.series[name][-1] for r in results]) for name in ("time", "energy", "roughness")]
    for time in results[0].times if len(results) > 1 else ():
        frames = [r.frames[list(r.times).index(time)] for r in results if time in r.times]
        gaps += [gap([frame["phi"] for frame in frames]), gap([frame.points for frame in frames])]
        gaps.append(gap([frame.cell_connectivity for frame in frames]))
    print(f"{len(results)} runs and their frames are alike, to {np.max(gaps):.1e}")
    sys.exit(len(results) < 2 or not np.max(gaps) < 1e-8)
