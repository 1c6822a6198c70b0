"""Names for the kinds of array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
#: Rows with named fields, which kernels can read and write.
Records = NDArray[np.void]
#: The samples of one lead.
Signal = NDArray[np.float64]
#: For each sample, the states that it may be in, as bits. No bit means that nothing is known.
Labels = NDArray[np.uint16]
#: Fixed-point numbers, as the networks compute with.
Fixed = NDArray[np.int16]
