import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qocba_lib as qo
from qocba_lib.teaching import diagrams, panels, plots, style


def test_names_stay_text_and_methods_keep_their_colours():
    names = [r"$\broken{$", "_mine", "Q-OCBA"]
    table = pd.DataFrame({"explorer": names, "n": 10, "pcs": [0.1, 0.2, 0.3], "pcs_se": 0.01})
    ax = plots.race(table)
    ax.figure.canvas.draw()  # Fails if the first name is read as mathematics.
    legend = ax.get_legend()
    assert [text.get_text().replace(r"\$", "$") for text in legend.get_texts()] == names
    colours = [line.get_color() for line in legend.get_lines()]
    assert colours[2] == style.METHOD_COLOURS["Q-OCBA"]
    assert len(set(colours)) == 3


def test_eight_explorers_are_drawn_near_their_own_tick_and_inside_the_axes():
    states = np.arange(5, 56, 10)
    table = pd.DataFrame([(name, s) for name in "abcdefgh" for s in states])
    table = table.set_axis(["explorer", "states"], axis=1).assign(pcs=0.5, pcs_se=0.01)
    ax = plots.race(table, x="states", ax=style.canvas(width=3.8)[1][0])
    ax.figure.canvas.draw()
    assert ax.get_xticks().tolist() == states.tolist()
    low, high = ax.get_xlim()
    for line in ax.lines:
        seen = (line.get_transform() - ax.transData).transform(line.get_xydata())[:, 0]
        assert abs(seen - states).max() < 2.5
        assert low + 1 < seen.min() < seen.max() < high - 1


def test_the_legend_of_the_gaps_fits_in_half_a_figure():
    figure = panels.draw_thin(qo.river_swim(5, 2), n=2_000, seed=0)
    figure.canvas.draw()
    for ax in figure.axes:
        assert len(ax.get_legend().texts) == 4
        assert ax.get_legend().get_window_extent().x1 <= ax.get_window_extent().x1


def test_the_bars_are_the_shares():
    ax = plots.shares(np.array([[1, 2], [3, 4]]))
    assert_allclose([bar.get_height() for bar in ax.patches], [0.1, 0.3, 0.2, 0.4])


def test_the_lines_are_the_intervals():
    river = qo.river_swim(3)
    fit = qo.infer(qo.simulate(river, 0.5, 2_000, seed=0), 0.95)
    lines = plots.gaps(fit, qo.solve(river).q).lines
    assert_allclose(
        [line.get_ydata() for line in lines[:6:2]], [fit.gap(s, 1, 0).interval() for s in range(3)]
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_thin_line_crosses_zero_just_where_the_verdict_is_open(seed):
    river = qo.river_swim(5, 2)
    fit = qo.infer(qo.simulate(river, [0.2, 0.8], 2_000, seed=seed), 0.95)
    assert 0 < len(fit.unsettled) < 5
    for ax, axis in (plots.gaps(fit, qo.solve(river).q), 1), (plots.decisions(fit), 0):
        ends = np.array(ax.collections[0].get_segments())[:, :, axis]
        assert np.flatnonzero(ends.prod(axis=1) <= 0).tolist() == fit.unsettled
        assert_allclose(ax.collections[1].get_offsets()[:, 1 - axis].round(), fit.unsettled)
        colours = [line.get_color() for line in ax.lines[:10:2]]
        assert [s for s in range(5) if colours[s] == style.RED] == fit.unsettled


def test_a_given_policy_is_drawn_without_a_verdict():
    river = qo.river_swim(3)
    fit = qo.infer(qo.simulate(river, 0.5, 2_000, seed=0), 0.95, policy=[1.0, 0.0])
    for ax in plots.gaps(fit, qo.solve(river).q), plots.decisions(fit):
        assert ax.get_legend().get_texts()[0].get_text() == "a given policy: no verdict"


def test_the_river_shows_every_move_and_reward():
    texts = [text.get_text() for text in diagrams.river(qo.river_swim(3, 2.5)).texts]
    assert [texts.count(p) for p in ("0.1", "0.3", "0.6", "0.7")] == [1, 3, 1, 2]
    assert {"left pays 2.5", "right pays 10"} <= set(texts)


@pytest.mark.parametrize("n_states", [2, 5, 8])
def test_the_white_lines_of_the_phase_diagram_are_ties(n_states):
    borders = panels.draw_policy(2, 0.95, n_states).axes[1].lines[:n_states]
    for state, border in enumerate(borders):
        for left_reward, discount in border.get_xydata()[::60]:
            q = qo.solve(qo.river_swim(n_states, left_reward, discount=discount)).q
            assert q[state, 0] == pytest.approx(q[state, 1])


def test_the_border_between_two_cones_is_drawn_and_named():
    ax = diagrams.cones({"first": [1.6, 0], "second": [0, 2]}, "x", "y")
    x, y = ax.collections[-1].get_paths()[0].vertices.T
    assert_allclose(1.6 * x, 2 * y, atol=1e-9)
    names = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert "a tie" in names
    assert "unit circle" in names
