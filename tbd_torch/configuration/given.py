"""The user's own values, which calibration holds fixed, and models made under them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config, Values, flatten, with_values
from tbd_torch.inference.sequential import SequentialTracker


@dataclass(frozen=True)
class Given:
    """Calibration reads single keys here, and never sees the config's tree."""

    base: Config  # the defaults under the user's overrides
    fixed: frozenset[str]  # the keys that the user has set

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def held(self, key: str, otherwise: Any) -> Any:
        """The user's value, if there is one."""
        return self[key] if key in self.fixed else otherwise

    def over(self, found: Values) -> Config:
        return with_values(self.base, {k: v for k, v in found.items() if k not in self.fixed})

    def tracker(self, found: Values, limits: Values) -> SequentialTracker:
        """The `limits` of a trial run replace even the user's values."""
        return build_tracker(with_values(self.over(found), limits))

    @cached_property
    def _values(self) -> Values:
        return dict(flatten(self.base))
