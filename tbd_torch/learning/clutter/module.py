"""Fitting the clutter network to examples."""

import lightning
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits
from torch.utils.data import BatchSampler, DataLoader, RandomSampler, TensorDataset

from tbd_torch.learning.clutter.examples import Examples
from tbd_torch.learning.quiet import quiet
from tbd_torch.scenery.network import ClutterNet

_BATCH = 256
_WEIGHT_DECAY = 0.05
# The weight of the centre and the width in the loss, and the error below which it is quadratic.
_GEOMETRY, _PRECISION = 0.4, 0.1


class ClutterModule(lightning.LightningModule):
    def __init__(self, net: ClutterNet, learning_rate: float, steps: int) -> None:
        super().__init__()
        self.net, self.learning_rate, self.steps = net, learning_rate, steps

    def training_step(self, batch: list[Tensor], index: int) -> Tensor:
        patches, targets = batch[0].float(), batch[1]
        # No direction is special: the steps go through the square's eight symmetries.
        for axis in (1, 2):
            if index & axis:
                patches, targets[:, axis] = patches.flip(axis + 1), -targets[:, axis]
        if index & 4:
            patches, targets = patches.mT, targets[:, [0, 2, 1, 3]]
        said = self.net(patches)
        errors = (said[:, 1:] - targets[:, 1:].nan_to_num()) * targets[:, 1:].isfinite()
        geometry = (errors.square() + _PRECISION**2).sqrt().sum(1).mean()
        return binary_cross_entropy_with_logits(said[:, 0], targets[:, 0]) + _GEOMETRY * geometry

    def configure_optimizers(self) -> lightning.pytorch.utilities.types.OptimizerLRScheduler:
        optimiser = torch.optim.AdamW(self.parameters(), weight_decay=_WEIGHT_DECAY)
        cycle = torch.optim.lr_scheduler.OneCycleLR(optimiser, self.learning_rate, self.steps + 3)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": cycle, "interval": "step"}}


def fit_net(
    net: ClutterNet, examples: Examples, steps: int, learning_rate: float, seed: int
) -> ClutterNet:
    """Train `net` in place."""
    data = TensorDataset(*map(torch.from_numpy, examples))
    order = RandomSampler(data, True, steps * _BATCH, torch.Generator().manual_seed(seed))
    loader = DataLoader(data, None, sampler=BatchSampler(order, _BATCH, False))
    with quiet():
        trainer = lightning.Trainer(accelerator="cpu", devices=1, max_epochs=1, barebones=True)
        trainer.fit(ClutterModule(net.train(), learning_rate, steps), loader)
    return net.eval()
