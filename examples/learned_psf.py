"""A PSF of your own, as an nn.Module, trained through the tracker in a plain torch loop.

The camera has a ghost: each object shows again, fainter, two pixels to the right. The PSF starts
as a round spot, and learns the ghost. Run: python examples/learned_psf.py [STEPS]
"""

import sys

import torch
from torch import nn
from torch.nn.functional import grid_sample

import tbd_torch

RADIUS, FRAMES = 4, 8


class ImagePSF(tbd_torch.PSF):
    """A small image of free shares that sum to one, interpolated between its pixels."""

    def __init__(self):
        super().__init__()
        offsets = torch.arange(-RADIUS, RADIUS + 1.0)
        self.logits = nn.Parameter(-(offsets[:, None] ** 2 + offsets**2) / 3)

    def image(self):
        return self.logits.flatten().softmax(0).view_as(self.logits)

    def sigma(self):
        return self.logits.new_full((2,), 1.4)  # wide enough for the windows to hold the ghost

    def forward(self, dy, dx):
        points = torch.stack(torch.broadcast_tensors(dx, dy), -1) / RADIUS
        shares = grid_sample(self.image()[None, None], points.view(1, 1, -1, 2), align_corners=True)
        return shares.view(points.shape[:-1])


def record(seeds, generator):
    scenario = tbd_torch.Scenario(
        sensor="gaussian", noise_variance=1e-9, layout="persistent", objects=2, frames=FRAMES
    )
    clean, truths = zip(*(tbd_torch.simulate(scenario, seed) for seed in seeds), strict=True)
    frames = 0.65 * torch.stack(clean) + 0.35 * torch.stack(clean).roll(2, -1)
    noise = torch.randn(frames.shape, generator=generator, device=generator.device)
    return frames.to(noise) + noise, truths


@torch.no_grad()
def mean_gospa(tracker):
    generator = torch.Generator(next(tracker.parameters()).device).manual_seed(1)
    frames, truths = record(range(10_000, 10_016), generator)
    tables = tbd_torch.to_tables(tracker(frames, generator=generator).estimates, len(frames))
    scores = [tbd_torch.score(*pair, frames=FRAMES) for pair in zip(tables, truths, strict=True)]
    return sum(score.gospa for score in scores) / len(scores)


def main(steps=60):
    psf = ImagePSF()
    tracker = tbd_torch.Tracker(
        tbd_torch.GaussianSensor(psf, noise_variance=1.0),
        tbd_torch.ConstantVelocity(),
        tbd_torch.PeakBirth(intensity=60.0, threshold=4.0),
        tbd_torch.Options(particles=128),
    )
    before = mean_gospa(tracker)
    optimiser = torch.optim.Adam(psf.parameters(), lr=0.1)
    generator = torch.Generator(psf.logits.device).manual_seed(0)
    for step in range(steps):
        frames, truths = record(range(4 * step, 4 * step + 4), generator)
        run = tracker(frames, generator=generator, evidence=True)
        # The evidence finds the shape. The labels say which point of it is the object's position.
        loss = 20 * tbd_torch.expected_gospa(run.estimates, truths, FRAMES) - run.evidence
        optimiser.zero_grad()
        loss.mean().backward()
        nn.utils.clip_grad_norm_(psf.parameters(), 10.0)
        optimiser.step()

    after = mean_gospa(tracker)
    print(
        "The PSF's middle row:", " ".join(f"{share:.2f}" for share in psf.image()[RADIUS].tolist())
    )
    print(f"Mean GOSPA: {before:.2f} before, {after:.2f} after.")
    return psf, before, after


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
