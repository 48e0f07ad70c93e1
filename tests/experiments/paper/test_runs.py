import numpy as np
import pytest

import qocba_lib as qo
from qocba_lib.experiments.paper.runs import Watched

# Nothing is random here, so a walk in pieces must equal a whole one.
RING = qo.MDP([[[0, 1, 0]], [[0, 0, 1]], [[1, 0, 0]]], [[0], [0], [1]], 0.9)


@pytest.mark.parametrize("explorer", [qo.UCRL2(), qo.RandomExploration()])
def test_checkpoints_hold_the_data_of_a_shorter_run(explorer):
    watched = Watched(explorer, [1, 3, 6, 10, 50])
    qo.explore(RING, watched, 100, seed=0, first_state=0)
    assert [data.n for data in watched.seen] == [1, 3, 6, 10, 50]
    for data in watched.seen:
        alone = qo.explore(RING, explorer, data.n, seed=0, first_state=0).data
        np.testing.assert_array_equal(data.counts, alone.counts)


@pytest.mark.parametrize("checkpoints", [[], [3], [4, 7, 8], list(range(1, 40))])
def test_checkpoints_leave_the_ends_of_episodes_where_they_were(checkpoints):
    class Noted:
        def batches(self, run):
            self.starts = []
            for batch in qo.UCRL2().batches(run):
                self.starts.append(run.data.n)
                yield batch

    plain, cut = Noted(), Noted()
    qo.explore(RING, plain, 40, seed=0, first_state=0)
    qo.explore(RING, Watched(cut, checkpoints), 40, seed=0, first_state=0)
    assert cut.starts == plain.starts
    assert len(plain.starts) > 5
