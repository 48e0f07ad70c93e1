"""The chapters' widgets. Each `draw_` function makes the picture that its sliders show.

The seeds are fixed, so that a picture changes only because a slider moved.
"""

from qocba_lib.teaching.panels.approximation import anchors, draw_anchors, draw_features, features
from qocba_lib.teaching.panels.estimation import (
    budget,
    coverage,
    draw_budget,
    draw_coverage,
    draw_errors,
    draw_frequencies,
    draw_policy,
    errors,
    frequencies,
    policy,
    swim,
    tie,
)
from qocba_lib.teaching.panels.exploration import (
    admissible,
    draw_admissible,
    draw_long_river,
    draw_rival,
    draw_shares,
    draw_stage,
    long_river,
    rival,
    shares,
    stage,
)
from qocba_lib.teaching.panels.own_data import log

__all__ = [
    "admissible",
    "anchors",
    "budget",
    "coverage",
    "draw_admissible",
    "draw_anchors",
    "draw_budget",
    "draw_coverage",
    "draw_errors",
    "draw_features",
    "draw_frequencies",
    "draw_long_river",
    "draw_policy",
    "draw_rival",
    "draw_shares",
    "draw_stage",
    "errors",
    "features",
    "frequencies",
    "log",
    "long_river",
    "policy",
    "rival",
    "shares",
    "stage",
    "swim",
    "tie",
]
