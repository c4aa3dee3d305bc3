"""The `train.*` keys."""

from collections.abc import Sequence
from dataclasses import dataclass

from tbd_torch.configuration.compose import Config, flatten, load_config, overridden_keys
from tbd_torch.errors import ConfigError
from tbd_torch.inference.options import MAX_PARTICLES
from tbd_torch.models.parameters import checked, checked_count

_MOST = {
    "steps": 10_000_000,
    "batch_size": 4096,
    "truncation": 10_000,
    "particles": MAX_PARTICLES,
    "settling_factor": 100,
    "validate_every": 10_000_000,
    "validation_size": 100_000,
    "clip_frames": 10_000,
    "processes": 256,
    "nodes": 1024,
    "megabytes": 2**24,
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """conf/train.yaml holds the defaults, and docs/training.md explains them."""

    steps: int
    learning_rate: float
    freeze: Sequence[str]
    batch_size: int
    truncation: int
    particles: int
    settling_factor: int
    megabytes: int
    gradient_clip: float
    tracking_weight: float
    cutoff: float
    threshold_prior: float
    validate_every: int
    validation_size: int
    clip_frames: int
    clip_size: int
    processes: int
    nodes: int
    tensorboard: bool

    def __post_init__(self) -> None:
        for key, most in _MOST.items():
            checked_count(f"train.{key}", getattr(self, key), 1, most)
        checked_count("train.clip_size", self.clip_size, 8, 8192)
        checked("train.learning_rate", self.learning_rate, 0, 10)
        checked("train.gradient_clip", self.gradient_clip, 1)
        checked("train.tracking_weight", self.tracking_weight, 0, closed=True)
        checked("train.threshold_prior", self.threshold_prior, 0, closed=True)
        checked("train.cutoff", self.cutoff, 0)
        if not isinstance(self.freeze, list) or not all(isinstance(k, str) for k in self.freeze):
            raise ConfigError(
                f"train.freeze is {self.freeze!r}. Give a list of keys, such as "
                f"[sensor.psf_sigma,birth.rate]."
            )
        if not isinstance(self.tensorboard, bool):
            raise ConfigError(f"train.tensorboard is {self.tensorboard!r}. Give true or false.")


def settings_of(config: Config | None = None, overrides: Sequence[str] = ()) -> Settings:
    """The `train.*` keys of a config, or else the defaults, under the overrides."""
    for key in sorted(overridden_keys(overrides)):
        if not key.startswith("train."):
            raise ConfigError(f"{key} is no train.* key. Give it to make_tracker or to SceneData.")
    given = dict(flatten({"train": (config or {}).get("train", {})}))
    return Settings(**load_config(overrides, given)["train"])
