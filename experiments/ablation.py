"""What each change of tracker=default over the letter buys: undo it alone, on the same scenes."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.common import output_folder
from experiments.trials import CROSSING, WIDE, Bench, argument_parser, write
from tbd_torch.evaluation.summaries import half_width

SCENES = {
    "letter": "",
    "PSF variance 1": WIDE,
    "intensity 10": "scenario.intensity=10",
    "crossing": CROSSING,
    "camera crowd": "sensor=gaussian scenario.intensity=20 scenario.objects=20",
}
# tracker.schedule=auto chooses by the sensor, so undoing it means the one that it did not choose.
OTHER_SCHEDULE = "the other tracker.schedule"
UNDONE = (
    "birth.search=cells birth.threshold=null birth.rate=1e-5",
    "birth.threshold=null",
    "birth.rate=1e-5",
    "birth.intensity_spread=0.6",
    "birth.faintest=0",
    "motion.survival=0.999",
    OTHER_SCHEDULE,
    "tracker.messages=extrinsic",
    "tracker.iterations=1",
    "tracker.jitter=0",
    "tracker.integrate_velocity=false",
    "tracker.sampling=random",
    "tracker.resampling=cut",
    "tracker.drop_outside=false",
    "tracker.particles=1024",
    "tracker.window_sigmas=3",
)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--runs", type=int, help="default: 100, or 4 with --quick")
    arguments = parser.parse_args()
    folder, bench = output_folder("ablation", arguments), Bench("ablation", arguments.resume)
    runs = arguments.runs or (4 if arguments.quick else 100)
    rows = []
    for scene, setting in list(SCENES.items())[: 1 if arguments.quick else None]:
        default = bench.run(setting, runs, arguments.seed)[0]
        schedule = "parallel" if "sensor=gaussian" in setting else "serial"
        for undone in UNDONE:
            words = f"tracker.schedule={schedule}" if undone == OTHER_SCHEDULE else undone
            changed = bench.run(f"{setting} {words}", runs, arguments.seed)[0]
            rise = changed - default
            rows.append(
                {
                    "scene": scene,
                    "undone": undone,
                    "runs": runs,
                    "default": default["gospa"].mean(),
                    "rise": rise["gospa"].mean(),
                    "rise_ci": half_width(rise["gospa"]),
                    "id_switches_rise": rise["id_switches"].mean(),
                    "delay_rise": rise["delay"].mean(),
                    "cpu_ratio": changed["cpu_seconds"].sum() / default["cpu_seconds"].sum(),
                }
            )
    table = write(rows, folder / "ablation.csv")
    draw(table, folder / "ablation.png")
    print(table.pivot_table("rise", "undone", "scene", sort=False).round(3).to_string())


def draw(table: pd.DataFrame, path: Path) -> None:
    scenes = table.groupby("scene", sort=False)
    figure = Figure(figsize=(4 + 2.2 * len(scenes), 4.8), layout="constrained")
    panels = figure.subplots(1, len(scenes), sharey=True, squeeze=False)[0]
    for axes, (scene, rows) in zip(panels, scenes, strict=True):
        colours = np.where(rows["rise"].abs() > rows["rise_ci"], "tab:blue", "0.75")
        axes.barh(rows["undone"], rows["rise"], xerr=rows["rise_ci"], color=colours)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.locator_params(axis="x", nbins=4)
        axes.set_title(f"{scene}: {rows['default'].iloc[0]:.3f}", fontsize=10)
    panels[0].invert_yaxis()
    panels[0].tick_params(axis="y", labelsize=8)
    figure.supxlabel("rise in mean GOSPA over tracker=default (paired, 95% interval)", fontsize=10)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
