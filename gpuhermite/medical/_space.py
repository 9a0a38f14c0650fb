"""World space."""

import numpy as np

LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
