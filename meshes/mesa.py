"""An L-shaped mesa with rounded corners."""

from common import substrate

CORNERS = [(0, 0), (4, 0), (4, 2), (2, 2), (2, 4), (0, 4)]
RADIUS = 0.5

with substrate("mesa", size=0.2) as occ:
    corners = [complex(*corner) for corner in CORNERS]
    arcs, ends = [], []
    for index, corner in enumerate(corners):
        neighbours = corners[index - 1], corners[(index + 1) % len(corners)]
        back, ahead = (RADIUS * (other - corner) / abs(other - corner) for other in neighbours)
        places = corner + back, corner + back + ahead, corner + ahead
        start, centre, end = (occ.addPoint(z.real, z.imag, 0) for z in places)
        arcs.append(occ.addCircleArc(start, centre, end))
        ends.append((start, end))
    sides = [occ.addLine(ends[index - 1][1], ends[index][0]) for index in range(len(ends))]
    loop = [curve for pair in zip(sides, arcs, strict=True) for curve in pair]
    occ.addPlaneSurface([occ.addCurveLoop(loop)])
