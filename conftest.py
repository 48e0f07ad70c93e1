"""Settings for every pytest run: tests, doctests and nbval."""

import itertools
import os
import sys

import pytest

# Kernels inherit this. Whether a progress bar appears depends on the machine's speed.
os.environ["TQDM_DISABLE"] = "1"
# pytest's own workers keep the cores busy, so starting more for `n_jobs=-1` only costs time.
if "PYTEST_XDIST_WORKER" in os.environ and not os.environ.get("QOCBA_ALL_CELLS"):
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"


@pytest.fixture(autouse=True)
def figures_without_windows(request):
    """For the tests and examples that draw."""
    if "teaching" in request.path.parts:
        import matplotlib

        matplotlib.use("Agg")
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.path.parent.name == "browser":
            item.add_marker("slow")
    if os.environ.get("QOCBA_ALL_CELLS"):
        items[:] = with_each_cell_again(items)
    else:
        config.hook.pytest_deselected(items=[x for x in items if x.get_closest_marker("thorough")])
        items[:] = [x for x in items if not x.get_closest_marker("thorough")]


def with_each_cell_again(items):
    """After a chapter's last cell, nbval runs each cell again, from the last to the first.

    The outputs must not change, so no cell may spoil what another one reads.
    """
    ordered = []
    for parent, group in itertools.groupby(items, key=lambda item: item.parent):
        ordered += (first := list(group))
        if parent.path.match("notebooks/*.ipynb"):
            ordered += [
                type(x).from_parent(
                    parent,
                    name=f"{x.name} again",
                    cell_num=x.cell_num,
                    cell=x.cell,
                    options=x.options,
                )
                for x in reversed(first)
            ]
    return ordered
