"""Settings for every pytest run: tests, doctests and nbval."""

import os
import sys

import pytest

# Kernels inherit this. Whether a progress bar appears depends on the machine's speed.
os.environ["TQDM_DISABLE"] = "1"


@pytest.fixture(autouse=True)
def figures_without_windows(request):
    """For the tests and examples that draw."""
    if "teaching" in request.path.parts:
        import matplotlib

        matplotlib.use("Agg")
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
