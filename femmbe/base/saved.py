"""What a part of a run puts into a checkpoint."""

from typing import Any

import numpy as np

type Saved = tuple[dict[str, Any], list[np.ndarray]]  # numbers for JSON, and vectors
