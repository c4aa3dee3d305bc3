"""Whether the clutter network does a recording more good than harm.

It was trained on sparse objects, so it takes some spots of a crowd for clutter. And it limits what
one frame can say for any spot, which costs the faint ones.
"""

import numpy as np
import pandas as pd
import scipy

from tbd_torch.calibration import survey
from tbd_torch.calibration.clips import Clips

# A track is of an object if the network accepts this share of its spots.
_ACCEPTED = 1 / 3
# A rejected spot on an object costs it a frame. Clutter that makes a lasting track has fainter
# kin, which a deep search would track too, so its spots count this much more.
_LASTING = 2.5
_WITHIN_A_FRAME = np.pad(np.ones((1, 3, 3), bool), ((1, 1), (0, 0), (0, 0)))


def harm_and_good(clips: Clips, rows: pd.DataFrame, sigma: float) -> tuple[int, int]:
    """How many spots it rejects on objects, and elsewhere. `rows` were tracked without it."""
    assert clips.clutter is not None
    places = survey.places_of(rows.reset_index(drop=True), shuffled=False)
    odds = clips.clutter[tuple(places.clip(0, np.subtract(clips.clutter.shape, 1)).T)]
    rows = rows.assign(rejected=odds <= 0)
    objects = rows[rows.groupby(survey.TRACK)["rejected"].transform("mean") <= 1 - _ACCEPTED]
    elsewhere = (clips.clutter < 0) & np.isfinite(survey.without(clips, objects, sigma).frames)
    spots = sum(scipy.ndimage.label(clip, _WITHIN_A_FRAME)[1] for clip in elsewhere)
    return int(objects["rejected"].sum()), spots + round(_LASTING * (len(rows) - len(objects)))
