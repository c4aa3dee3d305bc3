"""An object's message to a coherent sensor: the covariance of five echoes at its sigma points."""

import numpy as np
import torch
from jaxtyping import Float

from tbd_torch.inference.beliefs import Beliefs, Index, select, weights_of
from tbd_torch.inference.scene import Echoes, Scene
from tbd_torch.models.birth import Image
from tbd_torch.models.sensors.coherent import CoherentSensor, Interferers, Points
from tbd_torch.models.state import INTENSITY, POSITION, PerParticle

# A message that changes the noise by less than this share is neither sent nor received.
NEGLIGIBLE = 0.1
# In standard deviations along y and x, and their shares: they match a Gaussian's first moments.
_SIGMA_POINTS = ((0, 1, -1, 0, 0), (0, 0, 0, 1, -1))
_SHARES = (1 / 3, 1 / 6, 1 / 6, 1 / 6, 1 / 6)
_MOST_CANCELLED = 64  # before the search for births
_FAR_NOISIER = 3.0


def echoes_of(
    beliefs: Beliefs, intensity: PerParticle, energy: PerParticle, scene: Scene
) -> Echoes:
    """The letter's R of (8), for particles of this `intensity` and `energy` over the noise."""
    weights, positions = weights_of(beliefs.log_weights), beliefs.particles[:, POSITION]
    # These are no matrix products, in which TF32 would round a position to three digits.
    centre = (positions * weights[:, None]).sum(2, keepdim=True)
    spread = (3 * (positions - centre).square() @ weights[..., None] + 1e-10).sqrt()
    expected = beliefs.logit.sigmoid()[:, None] * weights * intensity
    snr = (expected * energy).sum(1)
    variance = expected.sum(1) / noise_at(scene, centre, beliefs.sequence)[:, 0]
    points = centre + spread * spread.new_tensor(_SIGMA_POINTS)
    return Echoes(points, variance, snr * (snr > NEGLIGIBLE), beliefs.sequence)


def echo_scores(predicted: Beliefs, scene: Scene, sensor: CoherentSensor) -> Image:
    """The strongest echo in each cell that the `predicted` ones leave, in noise deviations."""
    white = sensor.whitened(scene.cells)
    if len(predicted.logit):
        positions = predicted.particles[:, POSITION]
        rows, columns = (
            table.energy(*table.locate(positions[:, axis]))
            for axis, table in enumerate(sensor.tables(scene.shape))
        )
        energy = rows * columns / noise_at(scene, positions, predicted.sequence)
        echoes = echoes_of(predicted, predicted.particles[:, INTENSITY], energy, scene)
        snr, sequence = torch.stack([echoes.snr, echoes.sequence]).numpy(force=True)
        if len(sent := np.flatnonzero(snr)):
            power = snr[sent] * (sequence[sent] == np.arange(len(white))[:, None])
            echoes = select(echoes, echoes.sequence.new_tensor(sent))
            white = sensor.residual(white, strongest_echoes(echoes, power, _MOST_CANCELLED))
    power = sensor.matched_power(white, (-0.25, 0.25)) / scene.field[0].to(white.real.dtype)
    return (2 * power + 1e-12).sqrt()


def strongest_echoes(
    echoes: Echoes, power: Float[np.ndarray, "receivers senders"], most: int
) -> Interferers:
    """For each receiver, the `most` messages that bring it the greatest `power`."""
    count = min(most, (power > 0).sum(1).max())
    chosen = np.argsort(-power, 1)[:, :count]
    counts = echoes.variance.new_tensor(np.take_along_axis(power, chosen, 1) > 0)
    index, points = echoes.sequence.new_tensor(chosen), len(_SHARES)
    variance = (echoes.variance[index] * counts)[..., None] * counts.new_tensor(_SHARES)
    return Interferers(
        echoes.points.transpose(0, 1).flatten(1),
        echoes.sequence[:, None].expand(-1, points).flatten(),
        (index[..., None] * points + torch.arange(points, device=index.device)).flatten(1),
        variance.flatten(1),
    )


def noise_at(scene: Scene, positions: Points, sequence: Index) -> PerParticle:
    """The noise variance where each particle is.

    A cloud shares one value, but for cells far above it: any step in the noise between two
    particles would outweigh all that a strong echo says about its place.
    """
    noise = nearest(scene.field[0].to(positions.dtype), positions, sequence)
    return torch.maximum(noise / _FAR_NOISIER, noise[:, ::8].median(1, keepdim=True).values)


def nearest(image: Image, positions: Points, sequence: Index) -> PerParticle:
    _, rows, columns = image.shape
    row, column = positions.detach().round().long().unbind(1)
    return image.take((sequence[:, None] * rows + row % rows) * columns + column % columns)
