"""Training the clutter network, and validating it on the thermal clips that are kept out."""

import shutil
from collections.abc import Iterator

import numpy as np
import torch

from experiments.clutter_examples import from_changed_clip, from_clip, from_simulation
from experiments.jobs import Job, Results
from experiments.thermal import clips_of
from tbd_torch.learning.clutter.examples import Examples
from tbd_torch.learning.clutter.module import fit_net
from tbd_torch.scenery.network import SHIPPED, ClutterNet, save_net


def run(job: Job) -> Iterator[dict]:
    settings, seeds = job.settings, iter(range(job.seed << 20, (job.seed + 1) << 20))
    recorded: dict[bool, list[Examples]] = {False: [], True: []}
    others = []
    for clip in clips_of(job):
        own = (clip.frames, clip.labels)
        recorded[clip.is_kept_out].append(from_clip(*own, settings["frames_a_clip"], next(seeds)))
        for _ in range(0 if clip.is_kept_out else settings["changes_a_clip"]):
            others.append(from_changed_clip(*own, settings["frames_a_scene"], next(seeds)))
    for _ in range(settings["simulations"]):
        others.append(from_simulation(settings["frames_a_scene"], next(seeds)))
    torch.manual_seed(job.seed)
    net, examples = ClutterNet(), Examples.joined([*recorded[False], *others])
    fit_net(net, examples, settings["steps"], settings["learning_rate"], job.seed)
    save_net(net, job.folder / SHIPPED.name)
    for is_kept_out, parts in recorded.items():
        real = Examples.joined(parts)
        with torch.no_grad():
            said = [net(batch.float())[:, 0] for batch in torch.from_numpy(real.patches).split(512)]
        accepted = np.concatenate(said) > 0
        yield {
            "kept_out": is_kept_out,
            "clips": len(parts),
            "objects": int(real.is_object.sum()),
            "objects_accepted": accepted[real.is_object].mean(),
            "clutter": int((~real.is_object).sum()),
            "clutter_accepted": accepted[~real.is_object].mean(),
            "examples": len(examples.targets),
        }


def report(results: Results) -> None:
    print(results.write(results.table, "validation.csv").round(3).to_string(index=False))
    shutil.copy(results.jobs / results.table["job"][0] / SHIPPED.name, results.folder)
    print(f"To ship the network, move {SHIPPED.name} from the results to tbd_torch/scenery.")
