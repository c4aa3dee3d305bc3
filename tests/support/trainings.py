"""Trainings that are small enough for tests."""

from tbd_torch import Scenario, simulate

SCENE = {"layout": "persistent", "objects": 2, "frames": 6, "rows": 16, "columns": 16}
SMALL = (
    *(f"scenario.{key}={value}" for key, value in SCENE.items()),
    "tracker.particles=32",
    "train.batch_size=2",
    "train.truncation=3",
    "train.validation_size=2",
    "train.validate_every=2",
    "train.steps=4",
)


def movie(frames=24, **changes):
    """Camera frames of two objects in unit noise, and their truth."""
    keys = SCENE | {"sensor": "gaussian", "psf_sigma": 1.0, "intensity": 40.0, "frames": frames}
    scene = simulate(Scenario(**keys | changes), 5)
    return scene.frames.numpy(), scene.truth
