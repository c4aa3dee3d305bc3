"""Shift and stack: the evidence for each track, taken from the frames and not from the tracker.

In noise units a residual has unit variance, so the sum of n cut-outs over the root of n has too,
while an object that stays in their middle grows by the root of n. Cut-outs are shifted by whole
pixels, since interpolation would smooth the noise and flatter the object. One value that
towers over all the others of its sum, such as a cosmic ray, is cut down: a stack shows what lasts.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from tbd_torch.reports.footage import Footage, Image

RADIUS_SIGMAS, RADIUS_RANGE = 4, (7, 64)  # A cut-out shows the whole PSF, and noise around it.
GATHERED_PIXELS = 2**20  # Bounds the memory for a frame with many objects.
TRIED_ROWS = 100_000  # Enough to choose where the control stacks go.
FEWEST_FOR_SPREAD = 50  # With fewer values a spread is less sure than the 1 that it would replace.
MAD_TO_SIGMA = 1.4826
LARGEST_LEAD = 3.0  # Of a sum's highest value over its next, which noise seldom exceeds.
_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)])


class Optics(NamedTuple):
    """Each field is for y, then x."""

    shape: tuple[int, int]
    psf_sigma: tuple[float, float]
    wrap: tuple[bool, bool]

    @property
    def radii(self) -> Int[np.ndarray, " 2"]:
        radius = np.clip(math.ceil(RADIUS_SIGMAS * max(self.psf_sigma)), *RADIUS_RANGE)
        return np.minimum(radius, np.array(self.shape) - 1)

    def steps(self, differences: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 2"]:
        """Differences of positions, taken the short way round the axes that wrap."""
        sides = np.array(self.shape)
        return np.where(self.wrap, (differences + sides / 2) % sides - sides / 2, differences)


class Rows(NamedTuple):
    """Sorted by track, and then by frame."""

    track: Int[np.ndarray, " rows"]  # from 0, with none left out
    frame: Int[np.ndarray, " rows"]  # from the footage's first
    position: Float[np.ndarray, "rows 2"]
    polarity: Int[np.ndarray, " rows"] | None = None  # -1 where the frames show the object dark

    def signs(self, chosen: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        return np.ones(len(chosen)) if self.polarity is None else self.polarity[chosen]

    @property
    def bounds(self) -> Int[np.ndarray, " tracks+1"]:
        return np.searchsorted(self.track, np.arange(self.track.max(initial=-1) + 2))


class Stacks(NamedTuple):
    """The axis of 2 is on the track, then off it. NaN marks where no frame had a pixel."""

    single: Float[np.ndarray, "tracks height width"]  # the cut-out of the track's middle row
    stacked: Float[np.ndarray, "tracks 2 height width"]
    snr: Float[np.ndarray, "rows 2"]  # of the matched filter, in one frame
    summed_snr: Float[np.ndarray, "tracks 2"]
    aside: Int[np.ndarray, "tracks 2"]  # (y, x) from the track to its control


class Sums:
    """Running sums for each track, of values that are NaN where missing."""

    def __init__(self, *shape: int) -> None:
        self.total, self.count = np.zeros((2, *shape))
        self.highest, self.second = np.full((2, *shape), -np.inf)

    def add(self, tracks: Int[np.ndarray, " n"], values: Float[np.ndarray, "n ..."]) -> None:
        """No track may come twice."""
        is_known, highest = np.isfinite(values), self.highest[tracks]
        self.total[tracks] += np.where(is_known, values, 0)
        self.count[tracks] += is_known
        self.second[tracks] = np.fmax(self.second[tracks], np.minimum(highest, values))
        self.highest[tracks] = np.fmax(highest, values)

    def in_noise_units(self, noise: float = 1.0) -> Float[np.ndarray, "tracks ..."]:
        with np.errstate(invalid="ignore"):
            lead = np.where(self.count > 1, self.highest - self.second, 0) / noise
            return (self.total / noise - (lead - LARGEST_LEAD).clip(0)) / np.sqrt(self.count)


def stack_tracks(footage: Footage, rows: Rows, optics: Optics) -> Stacks:
    """Measure every row in one pass over the frames that hold any."""
    bounds, sides = rows.bounds, tuple(2 * optics.radii + 1)
    tracks = len(bounds) - 1
    aside = _control_shifts(rows, optics)
    places = np.stack([rows.position, rows.position + aside[rows.track]], axis=1)
    is_middle = np.zeros(len(places), bool)
    is_middle[(bounds[:-1] + bounds[1:]) // 2] = True
    single, snr = np.full((tracks, *sides), np.nan), np.full((len(places), 2), np.nan)
    pixel_sums, snr_sums = Sums(tracks, 2, *sides), Sums(tracks, 2)

    parts = by_frame(rows.frame, optics)
    for image, own in zip(footage.residuals(np.array([*parts], int)), parts.values(), strict=True):
        for now in own:
            values, scores = cut_out(image, places[now], optics)
            sign = rows.signs(now)[:, None]
            values, snr[now] = values * sign[..., None, None], scores * sign
            pixel_sums.add(rows.track[now], values)
            snr_sums.add(rows.track[now], snr[now])
            if (middle := is_middle[now]).any():
                single[rows.track[now[middle]]] = values[middle, 0]

    spread = _spread(snr[:, 1])
    summed_snr = snr_sums.in_noise_units(spread)
    return Stacks(single, pixel_sums.in_noise_units(), snr / spread, summed_snr, aside)


def by_frame(frames: Int[np.ndarray, " rows"], optics: Optics) -> dict[int, list[np.ndarray]]:
    """The rows of each frame, in order, in parts that are small enough to cut out at once."""
    order = np.argsort(frames, kind="stable")
    numbers, starts = np.unique(frames[order], return_index=True)
    at_once = max(1, GATHERED_PIXELS // math.prod(2 * optics.radii + 1))
    return {
        number: np.split(own, range(at_once, len(own), at_once))
        for number, own in zip(numbers.tolist(), np.split(order, starts)[1:], strict=True)
    }


def cut_out(
    image: Image, places: Float[np.ndarray, "*n 2"], optics: Optics
) -> tuple[Float[np.ndarray, "*n height width"], Float[np.ndarray, "*n"]]:
    """The pixels around each place, NaN where there are none, and the matched filter's SNR."""
    indices, inside, weights = [], [], []
    for axis, radius in enumerate(optics.radii.tolist()):
        centre, side = places[..., axis, None], optics.shape[axis]
        pixels = np.rint(centre).astype(int) + np.arange(-radius, radius + 1)
        indices.append(pixels % side)
        inside.append(optics.wrap[axis] | (pixels == indices[-1]))
        weights.append(np.exp(-0.5 * ((pixels - centre) / optics.psf_sigma[axis]) ** 2))
    values = image[indices[0][..., None], indices[1][..., None, :]]
    valid = np.isfinite(values) & inside[0][..., None] & inside[1][..., None, :]
    values = np.where(valid, values, 0)
    down, across = weights[0][..., None, :], weights[1][..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        snr = (down @ values @ across / np.sqrt(down**2 @ valid @ across**2))[..., 0, 0]
    return np.where(valid, values, np.nan), np.where(np.isfinite(snr), snr, np.nan)


def _spread(off_track: Float[np.ndarray, " rows"]) -> float:
    """The filter's real noise, which is above 1 where neighbouring pixels share theirs."""
    values = off_track[np.isfinite(off_track)]
    if len(values) < FEWEST_FOR_SPREAD:
        return 1.0
    return max(1.0, MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values)))))


def _control_shifts(rows: Rows, optics: Optics) -> Int[np.ndarray, "tracks 2"]:
    """For each track, the shift by one cut-out that stays in the frame and clear of other tracks.

    It depends on positions alone: choosing by the pixels would make the control look too empty.
    Of shifts that are equally clear, it takes the one most nearly across the motion.
    """
    bounds, sides = rows.bounds, np.array(optics.shape)
    shifts = _DIRECTIONS * np.minimum(2 * optics.radii + 1, sides // 2)
    if (sides > 1).any():
        shifts = shifts[shifts.any(axis=1)]
    cell = optics.radii + 1

    def cells(frames: np.ndarray, positions: np.ndarray) -> np.ndarray:
        y, x = (positions % sides // cell).astype(np.int64).T
        return (frames * sides[0] + y) * sides[1] + x

    corners = _DIRECTIONS[4:] * cell / 2
    taken = np.sort(np.concatenate([cells(rows.frame, rows.position + c) for c in corners]))
    tried = slice(None, None, max(1, len(rows.track) // TRIED_ROWS))
    motion = optics.steps(rows.position[bounds[1:] - 1] - rows.position[bounds[:-1]])
    along = np.abs(motion @ shifts.T) / np.maximum(np.hypot(*shifts.T), 1)
    costs = along / (1 + along.max(axis=1, keepdims=True))  # Below the cost of one bad row.
    for cost, shift in zip(costs.T, shifts, strict=True):
        places = rows.position[tried] + shift
        keys = cells(rows.frame[tried], places)
        is_taken = taken[np.searchsorted(taken, keys).clip(max=len(taken) - 1)] == keys
        is_outside = (np.abs(places - (sides - 1) / 2) > sides / 2) & ~np.array(optics.wrap)
        cost += np.bincount(rows.track[tried], is_taken | is_outside.any(axis=1), len(cost))
    return shifts[costs.argmin(axis=1)]
