"""Training the clutter network, and trying to improve it through the tracker."""

import copy
import shutil
from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch

import tbd_torch
from experiments.clutter_examples import from_clip, from_simulation, scenery_of
from experiments.jobs import Job, Results
from experiments.thermal import Clip, clips_of
from tbd_torch.learning.clutter.examples import Examples
from tbd_torch.learning.clutter.module import fit_net
from tbd_torch.scenery.camera import CameraScenery, mismatch_variance
from tbd_torch.scenery.clutter import SHIPPED, ClutterNet, clutter_odds, save_net
from tbd_torch.scenery.filters import typical
from tbd_torch.scenery.layers import Look

Episode = tuple[list[Look], pd.DataFrame]
MISMATCH = 0.1  # as calibration sets it
CUTOFF = 4.0  # pixels


def run(job: Job) -> Iterator[dict]:
    settings, tuning = job.settings, job.settings["through_tracker"]
    examples: dict[bool, list[dict[str, Examples]]] = {False: [], True: []}
    episodes: dict[bool, list[Episode]] = {False: [], True: []}
    for number, clip in enumerate(clips_of(job)):
        scenery = scenery_of(clip.frames)
        own = from_clip(clip.frames, scenery, clip.labels, settings["frames_a_clip"], number)
        examples[clip.is_kept_out].append(own)
        if clip.is_kept_out or number % tuning["every"] == 0:
            episodes[clip.is_kept_out].append(episode_of(clip, scenery, tuning["frames"]))
    simulated = Examples.joined(map(from_simulation, range(settings["simulations"])))
    weights = dict(settings["weights"])
    parts = [Examples.joined([simulated], weights.pop("simulated"))]
    parts += [Examples.joined((e[kind] for e in examples[False]), w) for kind, w in weights.items()]

    torch.manual_seed(job.seed)
    net = ClutterNet()
    fit_net(net, Examples.joined(parts), settings["steps"], settings["learning_rate"], job.seed)
    save_net(net, job.folder / SHIPPED.name)
    tracker = tbd_torch.make_tracker("sensor=gaussian", *job.overrides).requires_grad_(False)
    tuned = through_tracker(copy.deepcopy(net), tracker, episodes[False], tuning)
    for name, trained in (("on patches", net), ("then through the tracker", tuned)):
        for is_kept_out, own in examples.items():
            real = Examples.joined(each["real"] for each in own)
            with torch.no_grad():
                accepted = trained(torch.from_numpy(real.patches).float()).numpy() > 0
                losses = [float(loss_of(trained, tracker, each)) for each in episodes[is_kept_out]]
            yield {
                "trained": name,
                "kept_out": is_kept_out,
                "clips": len(own),
                "objects": int(real.is_object.sum()),
                "objects_accepted": accepted[real.is_object > 0].mean(),
                "clutter": int((real.is_object == 0).sum()),
                "clutter_accepted": accepted[real.is_object == 0].mean(),
                "expected_gospa": np.mean(losses),
            }


def report(results: Results) -> None:
    print(results.write(results.table, "validation.csv").round(3).to_string(index=False))
    shutil.copy(results.jobs / results.table["job"][0] / SHIPPED.name, results.folder)
    print(f"To ship the network, move {SHIPPED.name} from the results to tbd_torch/scenery.")


def episode_of(clip: Clip, scenery: CameraScenery, length: int) -> Episode:
    """A few frames from the middle of the clip, in noise units, and their labels."""
    start = len(clip.frames) // 2
    looks = [residual.look(1) for residual in scenery.residuals(start, start + length)]
    unit = np.float32(np.sqrt(typical(looks[0].variance)))
    looks = [
        Look(look.residual / unit, look.variance / unit**2, look.scenery / unit, look.noise_lasts)
        for look in looks
    ]
    labels = clip.labels[clip.labels["frame"].between(start, start + length - 1)]
    return looks, labels.assign(frame=labels["frame"] - start)


def loss_of(net: ClutterNet, tracker: tbd_torch.Tracker, episode: Episode) -> torch.Tensor:
    (looks, labels), sigma = episode, tracker.sensor.psf.sigma_on_host()
    noise = [
        look.variance + MISMATCH**2 * mismatch_variance(look.residual, look.variance, sigma)
        for look in looks
    ]
    run = tracker(
        torch.from_numpy(np.stack([look.residual for look in looks])),
        generator=torch.Generator().manual_seed(0),
        noise_map=torch.from_numpy(np.stack(noise)),
        clutter=torch.stack([clutter_odds(net, look, sigma, look.residual) for look in looks]),
    )
    return tbd_torch.expected_gospa(run.estimates, [labels], range(len(looks)), CUTOFF).mean()


def through_tracker(
    net: ClutterNet, tracker: tbd_torch.Tracker, episodes: list[Episode], settings: dict
) -> ClutterNet:
    optimiser = torch.optim.Adam(net.parameters(), settings["learning_rate"])
    for step in range(settings["steps"]):
        optimiser.zero_grad()
        loss = loss_of(net, tracker, episodes[step % len(episodes)])
        if loss.requires_grad:
            loss.backward()
            if torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0).isfinite():
                optimiser.step()
    return net
