"""The signs that a run went wrong, each as a sentence with the cause and what to try."""

import numpy as np
import pandas as pd

from tbd_torch.scenery.preparation import Prepared
from tbd_torch.tracking.run import Result

# Each sign estimates a share of the rows that are wrong or missing. From this share on, the F1 is
# below about 0.85.
_SERIOUS = 0.25
_UNSURE = 0.06  # a tracker that is this unsure of its rows leaves out about a quarter
_NEAR_LIMIT = 4 / 3  # and so does one whose objects are only this much brighter than its limit
_FEW = 5  # spots or tracks, fewer of which say nothing
_STILL = 0.5  # pixels of scatter
_BRIEF = 8  # frames
_ALIKE = 0.1  # the scatter of velocities, over their mean


def doubts_about(result: Result, prepared: Prepared, limit: float = 0.0) -> list[str]:
    """At the intensity `limit`, in noise units, half of the planted objects came back."""
    table, left_out, tally = result
    doubts = []
    if tally["unexplained"] >= max(_FEW, _SERIOUS * tally["spots"]):
        doubts.append(
            f"{tally['unexplained']} of {tally['spots']} clear spots are in no track. The objects "
            f"may move too far between frames, or be unlike the model. Check sensor.psf_sigma "
            f"and sensor.polarity, or record at a higher rate."
        )
    if (path := prepared.scenery.path) is not None and path.lost > _SERIOUS * tally["frames"]:
        doubts.append(
            f"{path.lost} of {tally['frames']} frames could not be registered, so scenery may pass "
            f"for objects. Cut out the blurred or blank frames, or set recording.registration."
        )
    if prepared.scenery.has_started_moving:
        doubts.append(
            "The camera has started to move, but the frames are not registered, so objects may be "
            "lost and scenery may pass for them. Set recording.registration=flow."
        )
    if "confidence" not in table:
        return doubts
    kept, lost = table["confidence"].sum(), left_out["confidence"].sum()
    if len(table) - kept + lost > _SERIOUS * max(len(table), _FEW):
        doubts.append(
            "Many tracks are hard to tell from noise or scenery, so some that were kept may be "
            "false, and some that were left out real. Look at them on the page, and set "
            "recording.min_confidence."
        )
    if table.empty:
        return doubts
    is_faint = table["intensity"].abs().median() < _NEAR_LIMIT * limit < np.inf
    if is_faint or 1 - table["existence"].mean() > _UNSURE:
        doubts.append(
            "The objects are at the limit of what these frames show, so many are probably missed. "
            "Use longer exposures, or bin the frames."
        )
    lengths = table.groupby("particle")["frame"].transform("size")
    is_brief = lengths < min(_BRIEF, tally["frames"] / 3)
    if is_brief.mean() > _SERIOUS and table["particle"][is_brief].nunique() >= _FEW:
        doubts.append(
            "Many tracks last only a few frames. They may be flashes, or pieces of objects that "
            "move unlike the model. Check motion, motion.noise and birth.velocity_sigma."
        )
    return doubts + _about_scenery(table)


def about_control(false_tracks: float, tracks: int) -> list[str]:
    """`false_tracks` is the self-check's estimate."""
    if not false_tracks >= max(_FEW, _SERIOUS * tracks):
        return []
    return [
        f"About {false_tracks:.0f} tracks would be found in these frames with no objects, against "
        f"{tracks} in all. Check sensor.noise_variance, birth.threshold and birth.rate."
    ]


def _about_scenery(table: pd.DataFrame) -> list[str]:
    axes = ["y_scene", "x_scene"] if "y_scene" in table else ["y", "x"]
    tracks = table.groupby("particle")
    if tracks.ngroups < _FEW:
        return []
    if (tracks[axes].std().max(axis=1) < _STILL).mean() > 1 - _SERIOUS:
        return ["Most tracks keep still. If they are scenery, set recording.background=temporal."]
    velocities = tracks[["vy", "vx"]].mean().to_numpy()
    usual = np.median(velocities, 0)
    if np.median(np.linalg.norm(velocities - usual, axis=1)) < _ALIKE * np.linalg.norm(usual):
        return [
            "Most tracks move at one velocity, as stars or ground do when the camera's motion is "
            "not removed. If they are scenery, set recording.registration=flow."
        ]
    return []
