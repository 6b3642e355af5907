"""Exit with an error unless these result folders end at the same time with the same film."""

import sys

import numpy as np

import femmbe

if __name__ == "__main__":
    series = [femmbe.load(folder).series for folder in sys.argv[1:]]
    ends = np.array([[run[name][-1] for name in ("time", "energy", "roughness")] for run in series])
    gap = float((np.ptp(ends, axis=0) / abs(ends[0])).max())
    print(f"{len(series)} runs end alike, to {gap:.1e}")
    sys.exit(len(series) < 2 or not gap < 1e-8)
