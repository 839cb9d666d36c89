"""The array type that all layers share."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
