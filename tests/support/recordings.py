"""Small recordings, opened as `track` opens them."""

import numpy as np

from tbd_torch.recordings.opening import Reading, open_as

FRAMES = np.random.default_rng(0).integers(0, 250, (12, 7, 9)).astype(np.uint16)
SECONDS = 30.0 * np.r_[:5, 8:15]


def opened(source, **keys):
    """The closed recording, with its `frames`, and its notes as one text in `said`."""
    with open_as(source, Reading(**keys)) as recording:
        recording.frames = recording.read(0, len(recording))
    recording.said = " ".join(recording.notes)
    return recording
