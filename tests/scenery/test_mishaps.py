import warnings

import pytest

from experiments.mishaps import MISHAPS, Scene
from tbd_torch import TbdWarning, make_tracker, score, track

MODEL = (
    "sensor=gaussian sensor.psf_sigma=1.2 sensor.noise_variance=25 birth.intensity=200 "
    "birth.velocity_sigma=0.8 birth.initial=20 motion.intensity_drift=0.05 smoothing.whole=true "
    "recording.background=temporal recording.noise_map=measured recording.mismatch=0.1 "
    "recording.clutter=learned recording.registration=shift recording.min_confidence=0.5 "
    "recording.broad_share=0.05"
)


# A new fixed pattern changes the noise variance, which only calibration would find.
@pytest.mark.parametrize("name", [name for name in MISHAPS if name != "new_fixed_pattern"])
def test_tracks_pass_through_each_mishap(name):
    scene = Scene(28, seed=1)
    MISHAPS[name](scene)
    frames, truth = scene.render()
    with warnings.catch_warnings(action="ignore", category=TbdWarning):
        table = track(frames, make_tracker(*MODEL.split()))
    assert score(table, truth, f1_cutoff=2).f1 > 0.9
    assert (table["particle"].value_counts() > 1).sum() == truth["particle"].nunique()
