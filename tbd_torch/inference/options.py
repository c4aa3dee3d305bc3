"""The tracker's choices that are not learned."""

import math
from dataclasses import dataclass

from tbd_torch.errors import ConfigError
from tbd_torch.models.parameters import checked, checked_choice, checked_count

MAX_PARTICLES = 1_000_000
MAX_HYPOTHESES = 1_000_000
_SCHEDULES = ("auto", "serial", "parallel", "independent")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The `tracker.*` keys, as `tracker=default` sets them. docs/reference.md explains each.

    `adapt_rate` and `spare_hidden` are accepted, and change nothing.
    """

    iterations: int = 2
    particles: int = 256
    refinements: int | str = "auto"
    schedule: str = "auto"
    messages: str = "posterior"
    window_sigmas: float = 2.5
    jitter: float = 0.9
    integrate_velocity: bool = True
    sampling: str = "lattice"
    resampling: str = "soft"
    softness: float = 0.5
    declare_threshold: float = 0.5
    prune_threshold: float = 1e-3
    merge_distance: float = 0.0
    drop_outside: bool = True
    adapt_rate: bool = False
    spare_hidden: bool = False
    max_hypotheses: int = 20_000
    compile: bool | str = "auto"

    @property
    def prune_logit(self) -> float:
        return math.log(self.prune_threshold / (1 - self.prune_threshold))

    def __post_init__(self) -> None:
        checked_count("tracker.iterations", self.iterations, 1, 1000)
        checked_count("tracker.particles", self.particles, 1, MAX_PARTICLES)
        if self.refinements != "auto":
            checked_count("tracker.refinements", self.refinements, 0, 100)
        checked_count("tracker.max_hypotheses", self.max_hypotheses, 1, MAX_HYPOTHESES)
        checked_choice("tracker.schedule", self.schedule, _SCHEDULES)
        checked_choice("tracker.messages", self.messages, ("posterior", "extrinsic"))
        checked_choice("tracker.sampling", self.sampling, ("lattice", "random"))
        checked_choice("tracker.resampling", self.resampling, ("soft", "stop", "cut"))
        checked("tracker.window_sigmas", self.window_sigmas, 1, 100, closed=True)
        checked("tracker.jitter", self.jitter, 0, 1, closed=True)
        checked("tracker.softness", self.softness, 0, 1)
        checked("tracker.declare_threshold", self.declare_threshold, 0, 1)
        checked("tracker.prune_threshold", self.prune_threshold, 0, self.declare_threshold)
        checked("tracker.merge_distance", self.merge_distance, 0, closed=True)
        for key in ("integrate_velocity", "drop_outside", "adapt_rate", "spare_hidden"):
            if not isinstance(getattr(self, key), bool):
                raise ConfigError(f"tracker.{key} is {getattr(self, key)!r}. Give true or false.")
        if not isinstance(self.compile, bool) and self.compile != "auto":
            raise ConfigError(f"tracker.compile is {self.compile!r}. Give auto, true or false.")
