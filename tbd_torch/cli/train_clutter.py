"""tbd-torch train-clutter"""

from argparse import Namespace

from tbd_torch.learning.clutter.fine_tuning import train_clutter


def run(arguments: Namespace) -> None:
    path = train_clutter(
        arguments.recording,
        arguments.output,
        *arguments.overrides,
        truth=arguments.truth,
        steps=arguments.steps,
    )
    print(f"Wrote {path}. Track with recording.clutter={path}")
