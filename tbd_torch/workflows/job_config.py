"""The config that a command would run with."""

from collections.abc import Sequence

import yaml
from omegaconf import OmegaConf

from tbd_torch.configuration.compose import Config, Values, load_config
from tbd_torch.configuration.experiment import (
    SEARCH_PATH,
    chooses_a_file,
    expand,
    key_of,
    normalised,
)
from tbd_torch.configuration.loader import compose
from tbd_torch.errors import ConfigError
from tbd_torch.sweeps.plan import is_for_hydra


def job_config(overrides: Sequence[str], model: Values | None = None) -> Config:
    """Every key resolved, with an experiment's own settings."""
    ours = [word for word in overrides if not is_for_hydra(word) or key_of(word) == SEARCH_PATH]
    plain, settings, case = expand(ours)
    added = {"experiment": settings, "case": case}
    return load_config(plain, model) | {key: node for key, node in added.items() if node}


def config_text(
    overrides: Sequence[str], model: Values | None, part: str, package: str | None
) -> str:
    """As YAML, for --cfg `part` and --package."""
    config = {} if part == "hydra" else job_config(overrides, model)
    if part != "job":
        words = [normalised(w) for w in overrides if is_for_hydra(w) or chooses_a_file(w)]
        hydra = compose(words).tree.hydra
        shown = [str(key) for key in hydra if key not in ("help", "hydra_help")]
        config["hydra"] = yaml.safe_load(OmegaConf.to_yaml(OmegaConf.masked_copy(hydra, shown)))
    for name in package.split(".") if package else ():
        if not isinstance(config, dict) or name not in config:
            raise ConfigError(f"The config has no {package}. Leave --package out to see it all.")
        config = config[name]
    return yaml.safe_dump(config, sort_keys=False).removesuffix("...\n")
