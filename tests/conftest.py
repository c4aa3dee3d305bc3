import os
from pathlib import Path

import pytest
import torch

# Tests run in several processes, and their tensors are too small to gain from threads.
torch.set_num_threads(1)

STARTED_IN = Path.cwd()  # a test may have moved elsewhere


@pytest.fixture
def shared_data():
    if not (folder := os.environ.get("TBD_TORCH_DATA")) or not Path(STARTED_IN, folder).is_dir():
        pytest.skip("TBD_TORCH_DATA names no folder of real recordings")
    return Path(STARTED_IN, folder)
