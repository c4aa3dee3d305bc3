"""Adapting the clutter network to a user's own recording."""

import numpy as np
import torch

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.learning.clutter.examples import Examples, labelled, planted
from tbd_torch.learning.clutter.module import fit_net
from tbd_torch.scenery.clutter import ClutterNet
from tbd_torch.scenery.layers import Look
from tbd_torch.scenery.preparation import Prepared

_MOST_FRAMES = 200
_PLANTED_A_FRAME = 6
_LEARNING_RATE = 5e-4
_SURE = 2.5  # log odds beyond which an unlabelled spot is taken for a real object


def fine_tuned(
    prepared: Prepared, objects: dict[int, np.ndarray] | None, steps: int, seed: int
) -> ClutterNet:
    """`objects` holds the positions in each labelled frame. With None, objects are planted."""
    if (net := prepared.net) is None:
        raise ConfigError(
            "These frames get no clutter network. It needs a camera's frames, at least 8 of "
            "15 x 15 pixels, and a recording.clutter other than none."
        )
    numbers = sorted(objects or range(len(prepared.scenery.recording)))
    draw, sigma, parts = np.random.default_rng(seed), prepared.objects.sigma, []
    for number in numbers[:: -(-len(numbers) // _MOST_FRAMES)]:
        look = next(prepared.moments(number, number + 1)).look
        if objects is None:
            parts += [_doubted(net, look, sigma), planted(look, sigma, _PLANTED_A_FRAME, draw)]
        else:
            parts.append(labelled(look, objects[number], sigma, 2 + max(sigma)))
    examples = Examples.joined(parts)
    if examples.is_object.all() or not examples.is_object.any():
        lacking = "clutter" if examples.is_object.any() else "conspicuous object"
        raise RecordingError(f"The frames show no {lacking} to learn from. Keep the network as is.")
    with torch.enable_grad():
        return fit_net(net, examples, steps, _LEARNING_RATE, seed)


@torch.no_grad()
def _doubted(net: ClutterNet, look: Look, sigma: tuple[float, float]) -> Examples:
    spots = labelled(look, np.zeros((0, 2)), sigma, 0.0, white=look.noise_lasts is not True)
    is_doubted = net(torch.from_numpy(spots.patches).float()).numpy() < _SURE
    return Examples(*(column[is_doubted] for column in spots))
