"""When to look at the data, and how high a bar to set. Chapter 16 gives the reasons."""

import math

from qocba_lib.inference.verdicts import bonferroni
from qocba_lib.model.checks import Mask

GROWTH = 1.25  # Of the data, from one look to the next.


def next_look(n: int, pairs: int) -> int:
    """The first total of steps above n at which to look. A warm start keeps to the same totals."""
    look = 10 * pairs
    while look <= n:
        look = math.ceil(GROWTH * look)
    return look


def stopping_bar(n: int, rivals: Mask, risk: float) -> float:
    """The z for a look after n steps. It is a heuristic, whose errors are measured, not proved.

    z² = 2 log((1 + log n) / risk) allows for looking again and again. With many rivals, sharing
    that smaller risk among them asks for more.
    """
    each_look = risk / (1 + math.log(max(n, 1)))
    return max(math.sqrt(-2 * math.log(each_look)), bonferroni(rivals, each_look))
