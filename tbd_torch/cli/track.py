"""tbd-torch track"""

import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

from tbd_torch.configuration.experiment import expand, recording_of
from tbd_torch.errors import ConfigError
from tbd_torch.sweeps.plan import plan
from tbd_torch.workflows.track_command import Flags, track_to_files, tracking_task
from tbd_torch.workflows.track_files import TABLE


def run(arguments: Namespace) -> None:
    flags = Flags(*(getattr(arguments, name) for name in Flags._fields))
    if arguments.multirun:
        from tbd_torch.cli.sweeping import run_sweep  # matplotlib is slow to import

        if flags.truth and len(arguments.recordings) > 1:
            raise ConfigError("--truth labels one recording. Give one, or drop --truth.")
        if not arguments.recordings:  # then the experiment must name one
            recording_of(expand(plan(arguments.overrides).first_job).settings)
        run_sweep(partial(tracking_task, flags=flags), arguments)
        return
    if arguments.recordings:
        recording = arguments.recordings[0]
    else:
        recording, truth = recording_of(arguments.settings)
        flags = flags._replace(truth=flags.truth or truth)
    output, progress = Path(arguments.output or TABLE), sys.stderr.isatty()
    _, scores = track_to_files(recording, arguments.overrides, output, flags, print, progress)
    if scores:
        print("GOSPA {gospa:.4f}, F1 {f1:.4f}.".format(**scores))
