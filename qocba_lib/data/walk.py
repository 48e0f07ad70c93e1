"""The inner loop of a simulation, which is compiled."""

from numba import int64, uint64

from qocba_lib.model.checks import Floats, Ints
from qocba_lib.model.compiling import compiled

SHORT = 8  # A longer list of outcomes is halved first.


@compiled
def running_totals(chances: Floats, first: Ints) -> Floats:
    """Cumulative sums that start again at each entry of `first`."""
    totals = chances.copy()
    for s in range(len(first) - 1):
        for k in range(first[s] + 1, first[s + 1]):
            totals[k] += totals[k - 1]
    return totals


@compiled
def walk(
    first: Ints,
    last: Ints,
    cumulative: Floats,
    pairs: Ints,
    targets: Ints,
    state: int,
    steps: int,
    uniforms: Floats,
    counts: Ints,
    room: Ints,
) -> tuple[int, int, bool]:
    """Walk until `steps` are taken, the uniforms run out, or a pair has no `room` left.

    One uniform picks an action and a next state together. The outcomes of state s are entries
    `first[s]` to `last[s]` of `cumulative`, `pairs`, `targets` and `counts`. A pair of −1 is a
    restart, which costs no step. `counts` and `room` are updated in place.

    Returns the last state, the steps taken, and whether a pair ran out of room.
    """
    taken, here, one = 0, uint64(state), uint64(1)  # Unsigned indices skip the test for negatives.
    for u in uniforms:
        low, high = uint64(first[here]), uint64(last[here])
        while high - low > SHORT:
            middle = (low + high) >> one
            low, high = (middle + one, high) if cumulative[middle] <= u else (low, middle)
        k = low
        for j in range(low, high):  # A count has no branch to mispredict.
            k += uint64(cumulative[j] <= u)
        pair, here = pairs[k], uint64(targets[k])
        if pair >= 0:
            counts[k] += 1
            room[uint64(pair)] -= 1
            taken += 1
            if room[uint64(pair)] <= 0:
                return int64(here), taken, True
            if taken == steps:
                break
    return int64(here), taken, False
