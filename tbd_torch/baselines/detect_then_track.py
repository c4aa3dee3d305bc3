"""Detect-then-track: thresholded peaks, linked by trackpy and followed by Kalman filters."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch.nn.functional import pad

from tbd_torch.baselines.gaussians import Gaussians, born_at, in_view, moved
from tbd_torch.baselines.neighbours import Positions, stacked
from tbd_torch.extras import require
from tbd_torch.inference.beliefs import Estimates, Index, join, select
from tbd_torch.inference.births.candidates import find_candidates
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Scene, observe
from tbd_torch.inference.sequential import Exposure, SequentialTracker, State, Step
from tbd_torch.models.birth import Birth, Image, Places, Sigma
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import checked, checked_count
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import POSITION, Covariances, Means, PerObject

# Speckle moves a peak however bright it is: by this variance, as a share of the PSF's.
_SPECKLE = 0.2
_CENTROID_PASSES = 4


@dataclass(frozen=True, kw_only=True)
class Linking:
    """The `evaluate.linking.*` keys, which docs/sweeps.md explains."""

    search_range: float = 2.0
    memory: int = 1
    confirm: float = 2.0

    def __post_init__(self) -> None:
        checked("evaluate.linking.search_range", self.search_range, 0)
        checked_count("evaluate.linking.memory", self.memory, 0, 1000)
        checked("evaluate.linking.confirm", self.confirm, 0, closed=True)


class _Detections(NamedTuple):
    sequence: Index
    position: Positions
    variance: Positions
    excess: PerObject  # over the threshold, in noise standard deviations


class _Tracks(NamedTuple):
    excess: PerObject  # summed over the track's detections
    misses: Index  # in a row
    mean: Means
    covariance: Covariances
    sequence: Index
    track_id: Index


class DetectThenTrack(SequentialTracker):
    """Causal, like the others. Existence is always 1, and the intensity stays the prior's."""

    def __init__(self, sensor: Sensor, motion: Motion, birth: Birth, options: Options) -> None:
        super().__init__(sensor, motion, birth, options.declare_threshold)
        require("trackpy", "peer", "tracker=trackpy")
        self.options, self.linking = options, Linking()

    @torch.no_grad()
    def advance(
        self, exposure: Exposure, state: State, generator: torch.Generator, evidence: bool
    ) -> Step:
        scene = observe(self.sensor, exposure.frame, exposure.noise_map)
        found, parts = self._detect(scene), []
        if state.beliefs is not None:
            excess, misses, *gaussians = state.beliefs
            predicted = moved(Gaussians(*gaussians), self.motion, exposure)
            known, found = self._continued(_Tracks(excess, misses, *predicted), found)
            parts.append(known)
        new = born_at(found.position, found.variance, found.sequence, self.birth, state.next_id)
        tracks = join(*parts, _Tracks(found.excess, torch.zeros_like(found.sequence), *new))

        confirmed = tracks.excess >= self.linking.confirm
        patience = torch.where(confirmed, self.linking.memory, min(self.linking.memory, 1))
        alive = (tracks.misses <= patience) & in_view(tracks.mean, scene.shape)
        shown = select(tracks, (alive & confirmed).nonzero()[:, 0])
        beliefs = (torch.ones_like(shown.excess), shown.mean, shown.covariance)
        estimates = Estimates(
            torch.full_like(shown.sequence, state.frame),
            shown.sequence,
            shown.track_id,
            *(part.to(self.like.dtype) for part in beliefs),
        )
        state = state._replace(
            beliefs=select(tracks, alive.nonzero()[:, 0]),
            frame=state.frame + 1,
            next_id=state.next_id + len(new.mean),
        )
        return Step(estimates, state)

    def _detect(self, scene: Scene) -> _Detections:
        """The birth model's peaks, each moved to the centroid of the amplitudes around it."""
        sensor, birth, sigma = self.sensor, self.birth, self.sensor.psf.sigma()
        none = self.like.new_zeros(0, dtype=torch.long)
        peaks = find_candidates(scene, birth, sensor, none, self.options.max_hypotheses)
        height = peaks.scores[peaks.places.unbind(1)].double()
        amplitude = scene.cells[0].clamp(min=0) ** (1 / (sensor.intensity_power or 1))
        speckle = _SPECKLE if sensor.intensity_power == 2 else 0.0
        variance = sigma.square() * (2 / height[:, None].square() + speckle)
        position = _centroids(amplitude, peaks.places, sigma)
        return _Detections(peaks.places[:, 0], position, variance, height - birth.threshold())

    def _continued(self, tracks: _Tracks, found: _Detections) -> tuple[_Tracks, _Detections]:
        """The tracks updated with their detections, and the detections left over."""
        owner = self._link(tracks, found)
        hits, rows = select(found, (owner >= 0).nonzero()[:, 0]), owner[owner >= 0]
        cross = tracks.covariance[rows][:, POSITION]
        gain = torch.linalg.solve(cross[..., POSITION] + torch.diag_embed(hits.variance), cross).mT
        residual = hits.position - tracks.mean[rows][:, POSITION]
        updated = tracks._replace(
            excess=tracks.excess.index_add(0, rows, hits.excess),
            misses=(tracks.misses + 1).index_fill(0, rows, 0),
            mean=tracks.mean.index_add(0, rows, (gain @ residual[..., None])[..., 0]),
            covariance=tracks.covariance.index_add(0, rows, -gain @ cross),
        )
        return updated, select(found, (owner < 0).nonzero()[:, 0])

    def _link(self, tracks: _Tracks, found: _Detections) -> Index:
        """The row of the track that trackpy gives each detection to, or -1."""
        if not len(tracks.mean) or not len(found.position):
            return torch.full_like(found.sequence, -1)
        trackpy, reach = require("trackpy", "peer", "tracker=trackpy"), self.linking.search_range
        # The adaptive search narrows the range where too many links compete.
        linker = trackpy.linking.Linker(
            reach, adaptive_stop=reach / 1000, link_strategy="recursive"
        )
        linker.init_level(stacked(tracks.mean[:, POSITION], tracks.sequence, reach), 0)
        rows = {name: row for row, name in enumerate(linker.particle_ids)}
        linker.next_level(stacked(found.position, found.sequence, reach), 1)
        return found.sequence.new_tensor([rows.get(name, -1) for name in linker.particle_ids])


def _centroids(image: Image, places: Places, sigma: Sigma) -> Positions:
    """Each under a Gaussian window of twice the PSF's variance, which follows the centroid."""
    radius = math.ceil(2.5 * float(sigma.max()))
    steps = torch.arange(-radius, radius + 1, device=image.device)
    pixels = places[:, None, 1:] + torch.cartesian_prod(steps, steps)
    values = pad(image, (radius,) * 4)[places[:, :1], *(pixels + radius).unbind(-1)]
    position = places[:, 1:].double()
    for _ in range(_CENTROID_PASSES):
        distance = ((pixels - position[:, None]) / sigma).square().sum(-1)
        weights = (values * (-distance / 4).exp() + 1e-30)[..., None]
        position = (weights * pixels).sum(1) / weights.sum(1)
    return position
