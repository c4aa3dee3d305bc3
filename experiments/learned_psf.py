"""A tracker trained on scenes with a PSF that is no Gaussian, and scored on further ones."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import Trainer
from matplotlib.figure import Figure
from torch import Tensor

from experiments.jobs import Job, Results
from tbd_torch import TrackerModule, score, simulate, to_tables
from tbd_torch.configuration.build import build_scenario, build_tracker
from tbd_torch.evaluation.summaries import half_width
from tbd_torch.evaluation.trials import scene_seed
from tbd_torch.inference.stream import run_batch
from tbd_torch.learning.quiet import quiet

# PSFs are normalised, compared and drawn on this grid.
_STEP = 0.1
_OFFSETS = torch.arange(-80, 81) * _STEP


def run(job: Job) -> Iterator[dict]:
    config, shape = job.config, job.settings["shape"]
    steps, size, runs = (
        config["train"]["steps"],
        config["train"]["batch_size"],
        config["evaluate"]["runs"],
    )
    tracker, began = build_tracker(config), time.process_time()
    batches = (scenes(job, range(runs + size * k, runs + size * (k + 1))) for k in range(steps))
    with quiet():
        bare = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
        trainer = Trainer(
            accelerator="cpu",
            max_steps=steps,
            limit_val_batches=0,
            enable_model_summary=False,
            **bare,
        )
        trainer.fit(TrackerModule(tracker), batches)
    seconds = time.process_time() - began

    frames, truths = scenes(job, range(runs))
    tables = to_tables(run_batch(tracker, frames, job.seed), runs)
    pairs = zip(tables, truths, strict=True)
    gospas = pd.Series([score(*pair, frames=frames.shape[1]).gospa for pair in pairs])
    with torch.no_grad():
        learned = tracker.sensor.psf(_OFFSETS[:, None], _OFFSETS)
    true = true_psf(shape, _OFFSETS[:, None], _OFFSETS)
    np.save(job.folder / "psfs.npy", torch.stack([true, learned]).numpy())
    yield {
        "misplaced_share": (learned - true).abs().sum().item() * _STEP**2 / 2,
        "intensity": tracker.birth.intensity.value,
        "gospa": gospas.mean(),
        "gospa_ci": half_width(gospas),
        "cpu_seconds": seconds,
    }


def true_psf(shape: dict[str, Any], dy: Tensor, dx: Tensor) -> Tensor:
    turn = math.radians(shape["degrees"])
    along = (dx * math.cos(turn) + dy * math.sin(turn)) / shape["along"]
    across = (dy * math.cos(turn) - dx * math.sin(turn)) / shape["across"]
    core = (-(along**2 + across**2) / 2).exp() / (2 * math.pi * shape["along"] * shape["across"])

    def ring(dy: Tensor, dx: Tensor) -> Tensor:
        return (
            -((torch.hypot(dy, dx) - shape["ring_radius"]) / shape["ring_width"]).square() / 2
        ).exp()

    area = ring(_OFFSETS[:, None], _OFFSETS).sum() * _STEP**2
    return (1 - shape["ring_share"]) * core + shape["ring_share"] * ring(dy, dx) / area


def scenes(job: Job, numbers: range) -> tuple[Tensor, list[pd.DataFrame]]:
    """The simulator's paths, seen by a camera with the true PSF."""
    scenario, batch, truths = build_scenario(job.config), [], []
    rows, columns = torch.arange(scenario.rows)[:, None], torch.arange(scenario.columns)
    for seed in (scene_seed(job.seed, number) for number in numbers):
        truth = simulate(scenario, seed).truth
        y, x, intensity = (
            torch.tensor(truth[["y", "x", "intensity"]].to_numpy()).float().T[..., None, None]
        )
        spots = intensity * true_psf(job.settings["shape"], rows - y, columns - x)
        size = (scenario.frames, scenario.rows, scenario.columns)
        noise = np.random.default_rng(seed).normal(0, scenario.noise_variance**0.5, size)
        batch.append(
            torch.tensor(noise).float().index_add(0, torch.tensor(truth["frame"].to_numpy()), spots)
        )
        truths.append(truth)
    return torch.stack(batch), truths


def report(results: Results) -> None:
    print(results.write(results.table, "results.csv").round(3).to_string(index=False))
    shapes = results.table.groupby("shape", sort=False)
    across = 1 + shapes.size().max()
    figure = Figure(figsize=(2.6 * across, 2.7 * len(shapes)), layout="constrained")
    edge = _OFFSETS[-1].item()
    for panels, (name, jobs) in zip(
        figure.subplots(len(shapes), across, squeeze=False), shapes, strict=True
    ):
        pairs = [np.load(results.jobs / job / "psfs.npy") for job in jobs["job"]]
        images = [pairs[0][0], *(learned for _, learned in pairs)]
        titles = [
            f"{name}: the truth",
            *(f"{j.psf}: GOSPA {j.gospa:.2f}" for j in jobs.itertuples()),
        ]
        for axes, image, title in zip(panels, images, titles, strict=False):
            axes.imshow(
                image**0.5, vmin=0, vmax=images[0].max() ** 0.5, extent=(-edge, edge, edge, -edge)
            )
            axes.set_title(title, fontsize=10)
    figure.supxlabel("pixels from the object; brightness is the root of the PSF", fontsize=9)
    results.save(figure, "psfs.png", 90)
