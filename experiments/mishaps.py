"""Three plain spots, and one thing that goes wrong."""

import warnings
from collections.abc import Callable, Iterator

import cv2
import numpy as np
import pandas as pd
from scipy import ndimage

import tbd_torch
from experiments.jobs import Job, Results
from tbd_torch.simulation.planting import add_spot

SHAPE, LEVEL, NOISE, PEAK, SIGMA = (64, 80), 500.0, 5.0, 22.0, 1.2
PATHS = np.array([(12, 10, 0.2, 1.0), (50, 68, -0.1, -0.9), (34, 18, 0.0, 0.6)])
MISHAPS: dict[str, Callable[["Scene"], None]] = {}


class Scene:
    """A mishap changes `paths` and `offsets`, or adds steps that change the frames."""

    def __init__(self, length: int, seed: int) -> None:
        self.draw, self.time = np.random.default_rng(seed), np.arange(length)
        self.paths = PATHS[:, None, :2] + self.time[:, None] * PATHS[:, None, 2:]
        self.offsets, self.contrast = np.zeros((length, 2)), 0.0
        self.steps: list[Callable[[np.ndarray], np.ndarray]] = []

    def render(self) -> tuple[np.ndarray, pd.DataFrame]:
        ground = ndimage.gaussian_filter(self.draw.normal(size=(300, 300)), 2.0)
        ground *= self.contrast * NOISE / ground.std()
        frames, rows = self.draw.normal(LEVEL, NOISE, (len(self.time), *SHAPE)), []
        for time, (frame, offset) in enumerate(zip(frames, self.offsets, strict=True)):
            frame += ndimage.affine_transform(ground, np.eye(2), 110 - offset, SHAPE)
            for particle, place in enumerate(self.paths[:, time] + offset):
                add_spot(frame, place, (SIGMA, SIGMA), PEAK)
                if (place > -0.5).all() and (place < np.subtract(SHAPE, 0.5)).all():
                    rows.append((time, particle, *place))
        for step in self.steps:
            frames = step(frames)
        return frames.round().clip(0, 65535), pd.DataFrame(
            rows, columns=["frame", "particle", "y", "x"]
        )

    def replace(self, where: object, value: object) -> None:
        def step(frames: np.ndarray) -> np.ndarray:
            frames[where] = value
            return frames

        self.steps.append(step)

    def add(self, values: np.ndarray) -> None:
        self.steps.append(lambda frames: frames + values)

    @property
    def late(self) -> np.ndarray:
        return (self.time >= len(self.time) // 2)[:, None, None]


def mishap(change: Callable[[Scene], None]) -> Callable[[Scene], None]:
    MISHAPS[change.__name__] = change
    return change


@mishap
def none(scene: Scene) -> None:
    """The control."""


@mishap
def salt_and_pepper(scene: Scene) -> None:
    chance = scene.draw.random((len(scene.time), *SHAPE))
    scene.replace(chance < 0.003, 65535)
    scene.replace(chance > 0.997, 0)


@mishap
def flickering_pixels(scene: Scene) -> None:
    hot = scene.draw.random(SHAPE) < 0.004
    scene.add(80 * hot * np.repeat(scene.draw.random((20, *SHAPE)) < 0.4, 5, 0)[scene.time])


@mishap
def saturated_and_dark_frames(scene: Scene) -> None:
    scene.replace([0, 7, 8], 65535)
    scene.replace(len(scene.time) // 2, scene.draw.normal(20, 1, SHAPE))


@mishap
def torn_frames(scene: Scene) -> None:
    scene.replace(np.s_[3::9, 25:], 0)


@mishap
def stripes(scene: Scene) -> None:
    scene.add(scene.draw.normal(0, 15, (len(scene.time), SHAPE[0], 1)))
    scene.add(scene.draw.normal(0, 8, (len(scene.time), 1, SHAPE[1])))


@mishap
def dead_column(scene: Scene) -> None:
    scene.replace(np.s_[:, :, 30:32], 0)


@mishap
def round_field_of_view(scene: Scene) -> None:
    y, x = np.ogrid[: SHAPE[0], : SHAPE[1]]
    scene.replace(np.s_[:, np.hypot(y - 32, x - 40) > 41], 0)


@mishap
def flash(scene: Scene) -> None:
    glare = np.linspace(200, 2000, SHAPE[1]) + scene.draw.normal(0, 40, SHAPE)
    scene.add(glare * (scene.time == 6)[:, None, None])


@mishap
def gain_step(scene: Scene) -> None:
    scene.contrast = 6
    scene.steps.append(lambda frames: frames * (1 + 0.6 * scene.late))


@mishap
def bleaching(scene: Scene) -> None:
    scene.contrast = 6
    scene.steps.append(lambda frames: frames * np.exp(-scene.time / 60)[:, None, None])


@mishap
def new_fixed_pattern(scene: Scene) -> None:
    scene.add(scene.late * scene.draw.normal(0, 15, SHAPE))


@mishap
def clock(scene: Scene) -> None:
    text = np.zeros((len(scene.time), *SHAPE), np.uint8)
    for time, image in enumerate(text):
        cv2.putText(image, f"12:{time // 3:02}", (2, 62), cv2.FONT_HERSHEY_PLAIN, 0.8, (255,))
    scene.replace(text > 128, 1000)


@mishap
def pan_under_a_clock(scene: Scene) -> None:
    scene.contrast, scene.offsets = 6, np.outer(scene.time, (0.1, 0.4))
    scene.add(scene.draw.normal(0, 8, SHAPE))
    clock(scene)


@mishap
def pan_under_a_label(scene: Scene) -> None:
    scene.contrast, scene.offsets = 6, np.outer(scene.time, (0.1, 0.4))
    text = cv2.putText(
        np.zeros(SHAPE, np.uint8), "CAM 2", (2, 62), cv2.FONT_HERSHEY_PLAIN, 0.9, (255,)
    )
    scene.replace(np.s_[:, text > 128], 1000)


@mishap
def shake(scene: Scene) -> None:
    scene.contrast, scene.offsets = 10, scene.draw.normal(0, 1.5, scene.offsets.shape)


@mishap
def jump(scene: Scene) -> None:
    scene.contrast, scene.offsets = 10, scene.late[:, 0] * np.array([7.3, -11.6])


@mishap
def followed_object(scene: Scene) -> None:
    scene.contrast, scene.offsets = 10, -np.outer(scene.time, (0.3, 1.5))
    scene.paths = (np.array([30.3, 41.6]) - scene.offsets)[None]


@mishap
def formation(scene: Scene) -> None:
    starts = np.array([(8, 8), (19, 16), (30, 24), (41, 16), (52, 8)])
    scene.paths = starts[:, None] + np.outer(scene.time, (0.1, 1.1))


@mishap
def repeated_frames(scene: Scene) -> None:
    scene.paths = scene.paths[:, scene.time // 2 * 2]
    scene.steps.append(lambda frames: frames[scene.time // 2 * 2])


def run(job: Job) -> Iterator[dict]:
    for name in job.settings["only"] or MISHAPS:
        scene = Scene(job.settings["frames"], job.seed)
        MISHAPS[name](scene)
        frames, truth = scene.render()
        with warnings.catch_warnings(action="ignore", category=tbd_torch.TbdWarning):
            table = tbd_torch.track(frames, *job.overrides)
        yield {
            "mishap": name,
            "f1": tbd_torch.score(table, truth, f1_cutoff=2).f1,
            "objects": truth["particle"].nunique(),
            "tracks": table["particle"].nunique(),
        }


def report(results: Results) -> None:
    print(results.write(results.table, "mishaps.csv").round(3).to_string(index=False))
