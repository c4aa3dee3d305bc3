import numpy as np
import pytest
from scipy import ndimage
from support import movies

from tbd_torch import make_tracker, score, track
from tbd_torch.scenery.camera import CameraScenery

SHAPE, TIME = (72, 88), np.arange(24)
GROUND = 60 * ndimage.gaussian_filter(movies.noise((240, 240), 3), 2)
PAN = np.outer(TIME, (0.37, -1.21))


def filmed(offsets, turn=0.0):
    """Frames in which the ground's point p lies at R p + offset, by SciPy's interpolation."""
    frames = []
    for time, offset in enumerate(offsets):
        cos, sin = np.cos(turn * time), np.sin(turn * time)
        back = np.array([[cos, -sin], [sin, cos]])
        frames.append(ndimage.affine_transform(GROUND, back, 80 - back @ offset, SHAPE))
    return np.float32(frames + movies.noise((len(offsets), *SHAPE)))


def scenery_of(frames, registration=None):
    return CameraScenery(lambda a, b: frames[a:b].copy(), frames.shape, "temporal", registration)


def motion_of(frames):
    return scenery_of(frames).path.kind


def register(frames, kind):
    return np.array([scenery.path.pose(k) for scenery in [scenery_of(frames, kind)] for k in TIME])


@pytest.mark.parametrize(
    "offsets",
    [PAN, 2 * movies.noise((24, 2), 1), np.outer(TIME > 11, (17.4, -22.7))],
    ids=["pan", "shake", "jump"],
)
def test_shifts_are_found_to_a_fraction_of_a_pixel_behind_a_fixed_pattern_and_text(offsets):
    frames = filmed(offsets) + np.float32(2 * movies.noise(SHAPE, 4))
    frames[:, 60:68, 4:40] += 80 * (movies.noise((8, 36), 5) > 0)
    assert motion_of(frames) != "none"
    found = register(frames, "shift")[:, 1::-1, 2]
    np.testing.assert_allclose(found, offsets - offsets[0], atol=0.25)


def test_a_slow_rotation_is_found():
    frames = filmed(PAN, turn=0.003)
    assert motion_of(frames) == "flow"
    pose = register(frames, "similarity")[-1]
    assert np.arctan2(pose[1, 0], pose[0, 0]) == pytest.approx(0.003 * 23, abs=0.003)


def test_objects_in_formation_are_no_scenery():
    truth = movies.straight_paths(24, [(8 + 13 * k, 10 + 6 * k) for k in range(5)], [(0.1, 1)] * 5)
    frames = movies.spots(truth, (24, *SHAPE), peak=20) + movies.noise((24, *SHAPE))
    assert motion_of(np.float32(frames)) == "none"


def test_an_object_that_the_camera_follows_is_found_and_moves_in_the_scene():
    truth = movies.straight_paths(24, [(30.3, 41.6)], [(0, 0)])
    keys = ["background=temporal", "noise_map=measured", "registration=shift", "min_confidence=0.5"]
    model = [*movies.KNOWN, "birth.velocity_sigma=1", *(f"recording.{key}" for key in keys)]
    table = track(filmed(PAN) + movies.spots(truth, (24, *SHAPE)), make_tracker(*model))
    assert score(table, truth, f1_cutoff=1).f1 > 0.95
    table = table[table["particle"] == 0]
    np.testing.assert_allclose(
        table[["y_scene", "x_scene"]], (30.3, 41.6) - PAN[table["frame"]], atol=0.7
    )
    assert table[["vy", "vx"]].iloc[-1].tolist() == pytest.approx([-0.37, 1.21], abs=0.15)


def test_an_edit_is_a_cut_and_a_flash_is_none():
    frames = filmed(np.zeros((24, 2)))
    frames[5] *= 9
    frames[14:] = frames[14:, ::-1]
    residuals = list(scenery_of(frames).residuals(0, 24))
    assert max(np.nanstd(each.image) for k, each in enumerate(residuals) if k != 5) < 1.3


def test_a_flow_that_bends_is_taken_out():
    rows, columns = np.indices(SHAPE)
    bend = np.square(columns / SHAPE[1] - 0.5)
    places = ([rows + 80 + 0.8 * time * bend, columns + 80 + time] for time in TIME)
    frames = np.float32([ndimage.map_coordinates(GROUND, at) for at in places])
    frames += movies.noise(frames.shape)
    shifted, bent = (
        np.median([np.nanstd(each.image) for each in scenery_of(frames, kind).residuals(0, 24)])
        for kind in ("shift", "flow")
    )
    assert bent < 1.2 < shifted
