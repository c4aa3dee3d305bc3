"""`tbd-torch track` for one recording, whether alone or as a job of a sweep."""

import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config
from tbd_torch.configuration.experiment import recording_of
from tbd_torch.configuration.model_file import read_model
from tbd_torch.configuration.preparation import open_configured, prepare
from tbd_torch.evaluation.metrics import score
from tbd_torch.learning.evidence import negative_evidence
from tbd_torch.outputs import check_writable
from tbd_torch.pipeline import why_empty
from tbd_torch.sweeps.jobs import Job, Outcome, job_log
from tbd_torch.tables.reading import read_table
from tbd_torch.workflows.opening import Say
from tbd_torch.workflows.track import Request, Tracked, run
from tbd_torch.workflows.track_files import TABLE, Files


class Flags(NamedTuple):
    """The command's options, other than its output."""

    model: str | None = None
    truth: str | None = None
    animation: str | None = None
    no_report: bool = False


_NO_FLAGS = Flags()


def track_to_files(
    recording: str,
    overrides: Sequence[str],
    output: Path,
    flags: Flags,
    say: Say,
    progress: bool = False,
) -> tuple[Tracked, dict[str, float]]:
    """Write the table and the files beside it. With labels, there are scores too."""
    truth = read_table(flags.truth) if flags.truth else None
    stored = read_model(flags.model) if flags.model else None
    words = [recording, "-o", str(output), *(["--model", flags.model] if flags.model else [])]
    command = shlex.join(["tbd-torch", "track", *words, *overrides])
    request = Request(recording, overrides, stored=stored, command=command)

    tracked = run(request, _files_beside(output, flags), say, progress)
    table, partial, _, check, _ = tracked.outcome
    if partial:
        raise KeyboardInterrupt(f"{partial} They are in {output}.")
    count = table["particle"].nunique()
    found = f"Found {count} track{'s' * (count > 1)}, with {len(table)} positions."
    say(why_empty(tracked.model, check) if table.empty else found)
    say(f"Wrote {', '.join(map(str, tracked.files.paths))}")
    return tracked, {} if truth is None else _scores(tracked, truth)


def tracking_task(job: Job, flags: Flags = _NO_FLAGS) -> Outcome:
    """A search minimises GOSPA where there are labels, and otherwise the negative evidence."""
    recording, labels = (job.recording, None) if job.recording else recording_of(job.settings)
    animation = flags.animation and str(job.folder / Path(flags.animation).name)
    flags = flags._replace(truth=flags.truth or labels, animation=animation)
    with job_log(job.folder) as say:
        tracked, scores = track_to_files(recording, job.overrides, job.folder / TABLE, flags, say)
    measures: dict[str, float] = {
        "frames": len(tracked.frames),
        "tracks": tracked.outcome.table["particle"].nunique(),
        "positions": len(tracked.outcome.table),
        **scores,
    }
    if job.is_trial and not scores:
        measures["negative_evidence"] = negative_evidence_of(recording, tracked.model.config)
    return Outcome(measures, measures.get("gospa", measures.get("negative_evidence", math.nan)))


def negative_evidence_of(source: str, config: Config) -> float:
    with open_configured(source, config) as recording:
        return negative_evidence(prepare(recording, config), build_tracker(config), config["seed"])


def _files_beside(table: Path, flags: Flags) -> Files:
    if not table.name:
        check_writable(table)  # which says that it is a folder
    return Files(
        table,
        picture=table.with_suffix(".png"),
        page=None if flags.no_report else table.with_suffix(".html"),
        model=None if flags.model else table.with_suffix(".model.yaml"),
        animation=Path(flags.animation) if flags.animation else None,
        inputs=(flags.model, flags.truth),
    )


def _scores(tracked: Tracked, truth: pd.DataFrame) -> dict[str, float]:
    within = truth[truth["frame"].between(tracked.frames[0], tracked.frames[-1])]
    cutoff = tracked.model.config["evaluate"]["gospa_cutoff"]
    result = score(
        tracked.outcome.table,
        within,
        frames=tracked.frames,
        gospa_cutoff=cutoff,
        f1_cutoff=3 * cutoff,
    )
    return {"gospa": result.gospa, "f1": result.f1}
