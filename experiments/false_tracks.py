"""The rate of tracks on noise alone."""

from collections.abc import Iterator

from scipy.stats import chi2

from experiments.jobs import Job, Results
from tbd_torch.workflows.evaluate import study_of


def run(job: Job) -> Iterator[dict]:
    tracks = pixel_frames = 0
    for batch in study_of(job.config).batches():
        tracks += sum(table["particle"].nunique() for table in batch.tables)
        pixel_frames += sum(scene.frames.numel() for scene in batch.scenes)
    yield {
        "pixel_frames": pixel_frames,
        "tracks": tracks,
        "a_million": 1e6 * tracks / pixel_frames,
        # The upper end of a Poisson count's 95% interval.
        "a_million_high": 1e6 * chi2.ppf(0.975, 2 * tracks + 2) / 2 / pixel_frames,
    }


def report(results: Results) -> None:
    print(results.write(results.table, "false_tracks.csv").to_string(index=False))
