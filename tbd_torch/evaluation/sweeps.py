"""Hydra's multirun over evaluations. Each job writes its own folder, so none can lose another's."""

import math
import traceback
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig

from tbd_torch.configuration.compose import GROUPS, Values, config_dir, load_config
from tbd_torch.errors import ConfigError, OutputError, TbdError
from tbd_torch.evaluation.jobs import SUMMARY, run_job, write_summary
from tbd_torch.extras import require
from tbd_torch.models.parameters import checked_choice
from tbd_torch.outputs import check_writable

# For each of Hydra's plugins: its module and our extra, unless Hydra brings it along.
_SUBMITIT = ("hydra_plugins.hydra_submitit_launcher", "slurm")
_PLUGINS: dict[str, dict[str, tuple[str, str] | None]] = {
    "hydra/launcher": {
        "basic": None,
        "joblib": ("hydra_plugins.hydra_joblib_launcher", "joblib"),
        "submitit_local": _SUBMITIT,
        "submitit_slurm": _SUBMITIT,
    },
    "hydra/sweeper": {"basic": None, "optuna": ("hydra_plugins.hydra_optuna_sweeper", "optuna")},
}
# Jobs write their own config, with the model file's values in it, and they log nothing.
_QUIET = ("hydra.output_subdir=null", "hydra/job_logging=none")


def sweep(overrides: Sequence[str], model: Values | None, folder: Path) -> None:
    """Run a job for each point that the sweeper asks for, in a numbered folder under `folder`."""
    for_hydra, aside = _checked(overrides, model)
    check_writable(folder / "multirun.yaml")
    if any(folder.rglob(SUMMARY)):
        raise OutputError(f"{folder} holds earlier results. Give the sweep a new folder with -o.")
    text = QuotedString(str(folder.resolve()).replace("${", r"\${"), Quote.single).with_quotes()
    settings = [*_QUIET, *for_hydra, f"hydra.sweep.dir={text}"]
    try:
        with initialize_config_dir(str(config_dir()), "evaluate", version_base=None):
            hydra = GlobalHydra.instance().hydra
            assert hydra is not None
            hydra.multirun("config", partial(_job, aside, model), settings)
    except TbdError:
        raise
    except Exception as error:
        # Jobs catch their own errors. Plugins raise all kinds, for bad settings or a lost worker.
        reason = " ".join(str(error).strip().splitlines()[:2]) or type(error).__name__
        raise ConfigError(
            f"The sweep stopped: {reason.rstrip('.')}. Check the hydra.* overrides and the swept "
            f"values. Finished jobs are kept in {folder}."
        ) from error


def is_for_hydra(override: str) -> bool:
    return override.lstrip("+~").startswith(("hydra.", "hydra/"))


def _job(aside: list[str], model: Values | None, _: DictConfig) -> float:
    """The mean GOSPA, or infinity for a job that failed, which a sweeper then steers away from."""
    hydra = HydraConfig.get()
    # hydra.runtime.output_dir would read a "${" in the folder's name as an interpolation.
    overrides, folder = (
        [*aside, *hydra.overrides.task],
        Path(hydra.sweep.dir, str(hydra.sweep.subdir)),
    )
    # A job that is killed cannot say so afterwards.
    write_summary(folder, overrides, {"error": "The job did not finish."})
    try:
        return run_job(load_config(overrides, model), overrides, folder)[0]["gospa"]
    except TbdError as error:
        write_summary(folder, overrides, {"error": str(error)})
    except Exception as error:
        traceback.print_exc()
        write_summary(folder, overrides, {"error": f"{type(error).__name__}: {error}"})
    return math.inf


def _checked(overrides: Sequence[str], model: Values | None) -> tuple[list[str], list[str]]:
    """The overrides that Hydra gets, and those that its grammar rejects, such as some paths."""
    for_hydra, aside, first_job = [], [], []
    for override in overrides:
        parsed = _parse(override)
        if is_for_hydra(override):
            _check_hydra_setting(override)
        elif parsed is not None and parsed.is_sweep_override():
            key = override.partition("=")[0]
            if parsed.is_interval_sweep() and "hydra/sweeper=optuna" not in overrides:
                raise ConfigError(f"{override!r} needs a search. Add hydra/sweeper=optuna.")
            values = ["1"] if parsed.is_interval_sweep() else [*parsed.sweep_string_iterator()]
            if not values:
                raise ConfigError(f"{override!r} gives no values. Give at least one.")
            for value in values if key in GROUPS else ():
                load_config([f"{key}={value}"])
            first_job.append(f"{key}={values[0]}")
        else:
            first_job.append(override)
            if parsed is None:
                aside.append(override)
                continue
        for_hydra.append(override)
    load_config(first_job, model)
    return for_hydra, aside


def _check_hydra_setting(override: str) -> None:
    key, _, value = override.partition("=")
    if key in ("hydra.sweep.dir", "hydra.run.dir"):
        raise ConfigError(f"{key} cannot be set. Give the folder with -o.")
    if key in _PLUGINS and (plugin := _PLUGINS[key][checked_choice(key, value, (*_PLUGINS[key],))]):
        require(*plugin, override)


def _parse(override: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(override)
    except HydraException:
        return None
