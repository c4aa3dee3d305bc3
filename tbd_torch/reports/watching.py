"""Watching a run, to draw its picture and write its page."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from tbd_torch.outputs import PathLike
from tbd_torch.reports import page
from tbd_torch.reports.footage import Footage
from tbd_torch.reports.other_times import WholeFrames
from tbd_torch.reports.pictures import draw_overview
from tbd_torch.scenery.filters import Image, Stack
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Prepared

_MOST_LINES = 1400  # of a picture in which time runs down


class Watcher:
    """Call it with each frame of a run. Only `for_page` does it keep more than one image."""

    def __init__(self, prepared: Prepared, wrap: tuple[bool, bool], for_page: bool) -> None:
        self._prepared, self._recording, self._wrap = prepared, prepared.scenery.recording, wrap
        length, *shape = self._recording.shape
        self._strongest = np.full(shape, np.nan, np.float32)
        self._lines: list[np.ndarray] = []
        self._seen, self._step = 0, math.ceil(length / _MOST_LINES)
        self._footage = None
        if for_page:
            self._footage = Footage(self._recording.shape, self._read, self._recording.first_frame)

    def __call__(self, observation: Observation) -> None:
        raw, residual, noise = self._images(observation)
        scores = residual / noise
        np.fmax(self._strongest, scores, out=self._strongest)
        if len(scores) == 1 and self._seen % self._step == 0:
            self._lines.append(scores[0])
        if self._footage is not None:
            self._footage.add(raw, residual, noise)
        self._seen += 1

    def residuals(self) -> Iterator[Image]:
        """The frames once more, without their scenery."""
        prepared = self._prepared
        return (
            prepared.picture(each)[0] for each in prepared.observations(0, len(self._recording))
        )

    def draw(self, path: PathLike, table: pd.DataFrame, title: str) -> None:
        first, image, frames = self._recording.first_frame, self._strongest, None
        if self._lines:
            image, frames = np.stack(self._lines), range(first, first + self._seen, self._step)
        draw_overview(image, table, path, title=title, wrap=self._wrap, frames=frames)

    def write_page(self, path: PathLike, table: pd.DataFrame, facts: page.Facts) -> None:
        assert self._footage is not None
        sigma, offsets = self._prepared.objects.sigma, None
        if (poses := self._prepared.scenery.poses(0, self._seen)) is not None:
            centre = np.array([*np.divide(self._recording.shape[1:], 2), 1])
            offsets = (poses @ centre - centre)[:, :2]
        page.write_report(
            path,
            table,
            self._footage,
            facts,
            psf_sigma=sigma,
            offsets=offsets,
            wrap=self._wrap,
            whole=WholeFrames(self._prepared.picture_with_scenery, self._seen, poses),
        )

    def _images(self, observation: Observation) -> tuple[Image, Image, Image]:
        raw = observation.residual.raw
        return np.abs(raw) if np.iscomplexobj(raw) else raw, *self._prepared.picture(observation)

    def _read(self, start: int, stop: int) -> tuple[Stack, Stack, Stack]:
        images = map(self._images, self._prepared.observations(start, stop))
        raw, residual, noise = map(np.stack, zip(*images, strict=True))
        return raw, residual, noise
