"""A small network's odds that a spot is an object and not clutter. docs/clutter.md is its card."""

import math
from pathlib import Path

import cv2
import numpy as np
import torch
from jaxtyping import Float
from safetensors import SafetensorError
from safetensors.torch import load_file, save_file
from torch import Tensor, nn

from tbd_torch.errors import ModelFileError
from tbd_torch.outputs import PathLike, atomic
from tbd_torch.scenery.filters import Image, Sigma
from tbd_torch.scenery.layers import Look
from tbd_torch.scenery.peaks import CONSPICUOUS, PLANES, Peaks, find_peaks, patches_at

SHIPPED = Path(__file__).with_name("clutter.safetensors")
# What is conspicuous but no peak is the flank of something wider than a spot.
_FLANK = -3.0
# The network is wrong more often than odds beyond these would say.
_SUREST = 9.0
_FAR_BELOW = 0.3  # an object of twice the PSF's width shows as 0.4 of its intensity


class ClutterNet(nn.Sequential):
    """From patches (peaks, planes, 15, 15) to log odds."""

    def __init__(self) -> None:
        super().__init__(
            nn.Conv2d(PLANES, 16, 3),
            nn.ReLU(),
            nn.Conv2d(16, 24, 3, stride=2),
            nn.ReLU(),
            nn.Conv2d(24, 24, 3),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(24 * 4 * 4, 32),
            nn.ReLU(),
            nn.Linear(32, 1),
            nn.Flatten(0),
        )

    def judge(self, peaks: Peaks, look: Look, sigma: Sigma) -> Float[Tensor, " peaks"]:
        like = next(self.parameters())
        if not len(peaks.places) and not torch.is_grad_enabled():
            return like.new_zeros(0)
        patches = torch.from_numpy(patches_at(peaks.places, look, sigma))
        return _SUREST * torch.tanh(self(patches.to(like)) / _SUREST)


def clutter_odds(
    net: ClutterNet, look: Look, sigma: Sigma, tracked: Image, least: float = 0.0
) -> Float[Tensor, "rows columns"]:
    """The tracker's `clutter` image, differentiable in the weights.

    `tracked` is the residual as the tracker gets it, without wild pixels. A spot far below the
    `least` intensity is no object, and needs no judging.
    """
    peaks = find_peaks(look._replace(residual=tracked), sigma)
    at = tuple(peaks.places.T)
    intensity = peaks.scores[at] * np.sqrt(4 * math.pi * math.prod(sigma) * look.variance[at])
    if not (matters := intensity > _FAR_BELOW * least).all():
        peaks = Peaks(peaks.places[matters], peaks.scores, False)
    odds = net.judge(peaks, look, sigma)
    # Each pixel points at its value: quiet, lasting noise, a flank, or the likeliest peak nearby.
    source = np.where(peaks.scores > CONSPICUOUS, np.int32(2), look.noise_lasts)
    reach = [math.ceil(1.5 * width + 1) for width in sigma[::-1]]
    for peak in odds.argsort().tolist():
        cv2.ellipse(source, peaks.places[peak, ::-1].tolist(), reach, 0, 0, 360, (peak + 3,), -1)
    # In a crowd, the peaks that there was no room for are taken to be like the weaker ones.
    rest = odds[len(odds) // 2 :].median() if peaks.is_crowded else odds.new_tensor(_FLANK)
    # Noise that lasts gathers evidence as a faint object does, so there faint spots give none.
    values = torch.cat([odds.new_tensor([math.inf, 0.0]), rest.clamp(min=_FLANK)[None], odds])
    if not values.requires_grad and values.is_cpu:  # numpy gathers several times as fast
        return torch.from_numpy(values.numpy().take(source))
    return values[torch.from_numpy(source).to(odds.device)]


def load_net(path: PathLike = SHIPPED) -> ClutterNet:
    with torch.random.fork_rng([]), torch.inference_mode(False):
        net = ClutterNet().float()
        try:
            net.load_state_dict(load_file(path))
        except (OSError, RuntimeError, SafetensorError) as error:
            raise ModelFileError(
                f"Cannot read the clutter network {path}: {str(error).splitlines()[0]}. Set "
                f"recording.clutter to learned, none, or a file that train-clutter wrote."
            ) from error
    return net.eval()


def save_net(net: ClutterNet, path: PathLike) -> None:
    with atomic(path) as scratch:
        save_file({name: t.contiguous() for name, t in net.state_dict().items()}, scratch)
