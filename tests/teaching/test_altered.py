"""Chapter 11's experiments change what they say they change, and nothing else."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import qocba_lib as qo
from qocba_lib.teaching.altered import AlteredQOCBA
from qocba_lib.teaching.panels.exploration import draw_frontier, frontier

RIVER = qo.river_swim(15, left_reward=2)


def run(explorer, seed=0):
    return qo.explore(RIVER, explorer, 900, seed=seed, first_state=2)


@pytest.mark.parametrize("seed", range(3))
def test_unaltered_it_is_qocba(seed):
    ours, theirs = run(AlteredQOCBA(3), seed), run(qo.QOCBA(3), seed)
    assert np.array_equal(ours.data.counts, theirs.data.counts)


def test_the_unseen_policy_applies_to_unseen_states_alone():
    first, plain, _ = run(qo.QOCBA(3)).stages
    altered = run(AlteredQOCBA(3, unseen_policy=[0.15, 0.85])).stages[1]
    seen = first.visits.any(axis=1)
    assert not seen.all()
    assert np.array_equal(altered.policy[seen], plain.policy[seen])
    assert np.allclose(plain.policy[~seen], 0.5, atol=0.01)
    assert np.allclose(altered.policy[~seen], [0.15, 0.85])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("change", [{"local_smoothing": True}, {"shrinkage": 2}])
def test_each_setting_changes_a_plan_by_more_than_the_solver_errs(change, seed):
    short = qo.river_swim(5, left_reward=2)  # Until the far end is found, shrinkage does little.
    altered, plain = (
        np.array([x.policy for x in qo.explore(short, explorer, 900, seed=seed).stages])
        for explorer in (AlteredQOCBA(3, **change), qo.QOCBA(3))
    )
    assert abs(altered - plain).max() > 1e-4


def test_the_frontier_ends_at_the_farthest_state_tried():
    figure = draw_frontier(RIVER, {"a": qo.QOCBA(3)}, 900, "a", 0)
    heights = figure.axes[0].patches[0].get_data().values
    plt.close(figure)
    assert heights[-1] - 0.5 == np.flatnonzero(run(qo.QOCBA(3)).data.visits.any(axis=1)).max()


def test_the_widget_draws_batches_of_unequal_size():
    panel = frontier(RIVER, {"$a": qo.QOCBA(3), "_b": qo.RobustQOCBA(3)}, 900)
    panel.sliders["name"].value = "_b"
    assert panel.picture.value
    assert not panel.message.value
