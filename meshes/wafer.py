"""A wafer of radius 3 with its flat, which is 0.65 radii long, as on a 100 mm wafer."""

from math import sqrt

from common import substrate

RADIUS, FLAT = 3.0, 0.65 * 3.0

with substrate("wafer", size=0.15) as occ:
    level = -sqrt(RADIUS**2 - (FLAT / 2) ** 2)
    disk = occ.addDisk(0, 0, 0, RADIUS, RADIUS)
    occ.rotate([(2, disk)], 0, 0, 0, 0, 0, 1, -1.5708)  # its seam goes with the cut
    occ.cut([(2, disk)], [(2, occ.addRectangle(-RADIUS, level - RADIUS, 0, 2 * RADIUS, RADIUS))])
