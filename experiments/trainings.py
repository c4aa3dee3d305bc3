"""What the experiments on learning share: a timed training, its errors, and a score."""

import time
from collections.abc import Sequence
from typing import Any

from tbd_torch.configuration.compose import Config, flatten, with_values
from tbd_torch.configuration.learned import columns_of
from tbd_torch.configuration.model_file import model_values
from tbd_torch.workflows.evaluate import study_of
from tbd_torch.workflows.training.run import Trained, run_training

# Each learned key, and the key of its true value.
TRUTHS = {
    "sensor.psf_sigma": "scenario.psf_sigma",
    "sensor.noise_variance": "scenario.noise_variance",
    "birth.intensity": "scenario.intensity",
    "motion.noise": "scenario.motion_noise",
}


def timed_training(overrides: Sequence[str], recording: Any = None) -> tuple[Trained, float]:
    """The result, and its CPU seconds."""
    began = time.process_time()
    return run_training(overrides, recording=recording), time.process_time() - began


def errors_of(config: Config) -> dict[str, float]:
    """How far the model is from its scenario, in percent."""
    values = dict(flatten(config))
    return {
        f"{key}_error_percent": 100 * (value / values[truth] - 1)
        for learned, truth in TRUTHS.items()
        for key, value in columns_of({learned: values[learned]}).items()
    }


def mean_gospa(model: Config, scenes: Config) -> float:
    """On the scenes that `evaluate` draws for another config, which no training sees."""
    return study_of(with_values(scenes, model_values(model))).trials().runs["gospa"].mean()
