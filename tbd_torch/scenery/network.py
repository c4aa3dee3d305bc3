"""The network that tells objects from clutter, and finds their centres. See docs/clutter.md."""

from pathlib import Path

import torch
from jaxtyping import Float
from safetensors import SafetensorError
from safetensors.torch import load_file, save_file
from torch import Tensor, nn

from tbd_torch.errors import ModelFileError
from tbd_torch.outputs import PathLike, atomic
from tbd_torch.scenery.candidates import PLANES
from tbd_torch.scenery.network_format_1 import FirstNet

SHIPPED = Path(__file__).with_name("clutter.safetensors")


class ClutterNet(nn.Sequential):
    """From patches (candidates, planes, 15, 15) to four values for each.

    They are the log odds of an object, the y and x of its centre from the patch's, and the
    logarithm of its width, all in the patch's steps.
    """

    def __init__(self) -> None:
        super().__init__(
            nn.Conv2d(PLANES, 20, 3),
            nn.ReLU(),
            nn.Conv2d(20, 32, 3, stride=2),
            nn.ReLU(),
            nn.Conv2d(32, 32, 3),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(32 * 4 * 4, 48),
            nn.ReLU(),
            nn.Linear(48, 4),
        )

    def forward(
        self, input: Float[Tensor, "candidates planes patch patch"]
    ) -> Float[Tensor, "candidates 4"]:
        # With the planes last in memory, such small convolutions take half as long.
        return super().forward(input.contiguous(memory_format=torch.channels_last))


def load_net(path: PathLike = SHIPPED) -> ClutterNet | FirstNet:
    with torch.random.fork_rng([]), torch.inference_mode(False):
        try:
            weights = load_file(path)
            is_first = weights.get("9.bias", torch.zeros(0)).shape == (1,)
            net = (FirstNet() if is_first else ClutterNet()).float()
            net.load_state_dict(weights)
        except (OSError, RuntimeError, SafetensorError) as error:
            raise ModelFileError(
                f"Cannot read the clutter network {path}: {str(error).splitlines()[0]}. Set "
                f"recording.clutter to learned, none, or a file that train-clutter wrote."
            ) from error
    return net.eval()


def save_net(net: nn.Module, path: PathLike) -> None:
    with atomic(path) as scratch:
        save_file({name: t.contiguous() for name, t in net.state_dict().items()}, scratch)
