"""False-discovery q-values."""

import numpy as np

from lpstat.core.arrays import Array


def qvalues(pvalue: Array, tested: Array) -> Array:
    """Adjust the `tested` p-values by Benjamini and Hochberg's rule. The others stay as given."""
    from scipy.stats import false_discovery_control

    adjusted = pvalue.copy()
    if tested.any():
        adjusted[tested] = np.maximum(false_discovery_control(pvalue[tested]), pvalue[tested])
    return adjusted
