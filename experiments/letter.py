"""The letter's comparison and sweeps, with fainter and crossing objects and more trackers."""

import math
from argparse import Namespace
from typing import NamedTuple

import pandas as pd

from experiments.common import output_folder
from experiments.letter_figures import draw_over_time, draw_sweeps
from experiments.trials import CROSSING, TUNING_SEED, Bench, argument_parser, write
from experiments.tuning import Rungs, tuned
from tbd_torch.evaluation.summaries import half_width
from tbd_torch.evaluation.trials import MEASURES


class Contender(NamedTuple):
    overrides: str
    tuning_runs: int = 0
    # Fewer particles rank the settings at a fraction of the cost.
    while_tuning: str = ""


CONTENDERS = {
    # It holds up to 200 tracks. Their number makes its GOSPA, not their precision.
    "MB": Contender("tracker=mb tracker.merge_distance=0 tracker.particles=300"),
    "MB, merged and tuned": Contender("tracker=mb", 20, "tracker.particles=500"),
    "IEMB": Contender("tracker=iemb"),
    "IEMB, tuned": Contender("tracker=iemb", 20),
    "IEMB, one pass, tuned": Contender("tracker=iemb tracker.iterations=1", 20),
    "BP, L = 1": Contender("tracker=paper tracker.iterations=1"),
    "BP, L = 2": Contender("tracker=paper"),
    "trackpy, tuned": Contender("tracker=trackpy", 40),
    "default": Contender("tracker=default"),
    "default, lag 10": Contender("tracker=default smoothing.lag=10"),
    "oracle": Contender("tracker=oracle"),
}
SWEPT = ("BP, L = 2", "trackpy, tuned", "default", "default, lag 10", "oracle")
# Dear to run, and not in the letter, so they get --sweep-runs on every scene.
VARIANTS = ("MB, merged and tuned", "IEMB, tuned", "IEMB, one pass, tuned")
CROSSED = ("MB, merged and tuned", "IEMB, tuned", "BP, L = 1", *SWEPT)


class Scene(NamedTuple):
    psf_variance: float = 0.5
    intensity: float = 60
    layout: str = "letter"

    @property
    def overrides(self) -> str:
        widths = f"scenario.psf_sigma={self.psf_variance**0.5} scenario.intensity={self.intensity}"
        return f"{widths} {CROSSING}" if self.layout == "crossing" else widths

    def distance(self, other: "Scene") -> float:
        ratios = self.psf_variance / other.psf_variance, self.intensity / other.intensity
        return sum(abs(math.log(ratio)) for ratio in ratios) + (self.layout != other.layout)


COMPARED = (Scene(), Scene(psf_variance=1))
WIDTHS = tuple(Scene(psf_variance=variance) for variance in (0.25, 2))
INTENSITIES = tuple(Scene(intensity=intensity) for intensity in (100, 20, 10, 5))


def main() -> None:
    arguments = parse()
    folder, bench = output_folder("letter", arguments), Bench("letter", arguments.resume)
    counts = dict.fromkeys(CONTENDERS, arguments.runs)
    counts |= dict.fromkeys(VARIANTS, arguments.sweep_runs)
    plan = [(scene, name, runs) for scene in COMPARED for name, runs in counts.items()]
    plan += [(Scene(layout="crossing"), name, arguments.sweep_runs) for name in CROSSED]
    swept = (WIDTHS[0], INTENSITIES[1]) if arguments.quick else WIDTHS + INTENSITIES
    plan += [(scene, name, arguments.sweep_runs) for scene in swept for name in SWEPT]

    rows, curves, tunings, gospas = [], [], [], {}
    found: dict[str, dict[Scene, Rungs]] = {name: {} for name in CONTENDERS}
    for scene, name, runs in plan:
        contender, setting = CONTENDERS[name], ""
        cell, overrides = {**scene._asdict(), "tracker": name}, contender.overrides
        if contender.tuning_runs and not arguments.quick:
            words = f"{scene.overrides} {overrides} {contender.while_tuning}"
            earlier = found[name]
            first = earlier[min(earlier, key=scene.distance)] if earlier else None
            setting, earlier[scene], log = tuned(bench, words, contender.tuning_runs, first)
            tunings += [cell | entry for entry in log]
        if overrides.startswith(("tracker=paper", "tracker=mb")):
            overrides += " tracker.particles=200" if arguments.quick else " tracker.compile=true"
        trials, curve = bench.run(f"{scene.overrides} {overrides} {setting}", runs, arguments.seed)
        gospas[scene, name] = trials["gospa"]
        means = trials[[measure for measure in MEASURES if measure != "seconds_per_frame"]].mean()
        width = half_width(trials["gospa"])
        rows.append({**cell, "runs": runs, **means, "gospa_ci": width, "tuned": setting})
        if scene in COMPARED or scene.layout == "crossing":
            curves.append(pd.DataFrame({**cell, **curve[["frame", "gospa", "gospa_ci"]]}))
    for row, (scene, name, _) in zip(rows, plan, strict=True):
        row["over_bp_ci"] = half_width(gospas[scene, name] - gospas[scene, "BP, L = 2"])

    table = write(rows, folder / "means.csv")
    draw_over_time(write(pd.concat(curves), folder / "over_time.csv"), folder / "comparison.png")
    draw_sweeps(table[table["tracker"].isin(SWEPT)], folder / "sweeps.png")
    if tunings:
        write(tunings, folder / "tuning.csv")
    print(table.pivot_table("gospa", list(Scene._fields), "tracker", sort=False).T.round(3))


def parse() -> Namespace:
    parser = argument_parser(__doc__)
    parser.add_argument("--runs", type=int, help="default: 400, or 2 with --quick")
    parser.add_argument(
        "--sweep-runs", type=int, help="for what the letter's figure lacks; default: --runs"
    )
    arguments = parser.parse_args()
    if arguments.seed == TUNING_SEED:
        parser.error(f"the baselines are tuned on --seed {TUNING_SEED}: give another")
    arguments.runs = arguments.runs or (2 if arguments.quick else 400)
    arguments.sweep_runs = arguments.sweep_runs or arguments.runs
    return arguments


if __name__ == "__main__":
    main()
