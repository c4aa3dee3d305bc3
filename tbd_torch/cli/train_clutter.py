"""tbd-torch train-clutter"""

import shlex
from argparse import Namespace

from tbd_torch.workflows.train_clutter import train_clutter


def run(arguments: Namespace) -> None:
    path = train_clutter(
        arguments.recording,
        arguments.output,
        *arguments.overrides,
        truth=arguments.truth,
        steps=arguments.steps,
    )
    print(f"Wrote {path}. Track with {shlex.quote(f'recording.clutter={path}')}")
