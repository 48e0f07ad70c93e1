"""What counts as rounding error."""

import numpy as np

from qocba_lib.model.checks import Floats

ROUNDING = 32 * 2.0**-52  # A generous relative error for a few floating-point operations.


def usual_size(income: Floats, discount: float) -> float:
    """The worth of an ordinary reward, paid for ever. A few huge ones do not move it.

    Iteration pursues no value further than the rounding of this, or of the largest value if that
    is less. Otherwise it would follow 0.95ⁿ for thousands of states.
    """
    sizes = np.abs(income[income != 0])
    return float(np.median(sizes[:: 1 + len(sizes) // 999])) / (1 - discount) if len(sizes) else 0.0
