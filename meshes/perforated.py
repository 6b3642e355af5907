"""A 4 × 4 film with four round holes. Opposite sides match, so it can also be periodic."""

from itertools import product

from common import substrate

with substrate("perforated", size=0.2) as occ:
    holes = [(2, occ.addDisk(x, y, 0, 0.45, 0.45)) for x, y in product((1, 3), repeat=2)]
    occ.cut([(2, occ.addRectangle(0, 0, 0, 4, 4))], holes)
