"""tbd-torch demo"""

from argparse import Namespace
from functools import partial
from pathlib import Path

from tbd_torch.workflows.demo import run_demo


def run(arguments: Namespace) -> None:
    run_demo(arguments.overrides, Path(arguments.output), partial(print, flush=True))
