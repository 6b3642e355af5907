"""Draw pattern.gds: one period of a substrate with a cross-shaped trench and four windows."""

from datetime import datetime
from pathlib import Path

import gdstk

library = gdstk.Library(unit=1e-6, precision=1e-9)
window = gdstk.Cell("WINDOW").add(gdstk.rectangle((0, 0), (0.4, 0.4)))
windows = gdstk.Reference(window, (0.4, 0.4), columns=2, rows=2, spacing=(2.8, 2.8))
trench = gdstk.cross((2, 2), 2.0, 0.3)
film = gdstk.boolean(gdstk.rectangle((0, 0), (4, 4)), [windows, trench], "not", layer=1)
library.new_cell("PATTERN").add(*film)
library.write_gds(Path(__file__).with_name("pattern.gds"), timestamp=datetime(2026, 1, 1))
