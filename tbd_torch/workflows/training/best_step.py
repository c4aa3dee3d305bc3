"""Which step of a training becomes model.yaml, and whether the training has run away."""

import math

import numpy as np
import pandas as pd

# The factor by which GOSPA may exceed the start's, which leaves room for sampling error.
_TOLERANCE = 1.1
# Nats a frame. The particles' randomness moves the validation loss by about a third of this, which
# is more than the last steps gain, although they still bring the values nearer the truth.
_CHANCE = 0.25
# Nats a frame over the least validation loss, which the steps of a sound training never add.
_RUNAWAY = 100.0


def best_step(history: pd.DataFrame) -> int:
    """The latest step whose validation loss is the least, but for chance, and beats the start's.

    It must track about as well as the start: where the model does not suit the frames, the
    evidence can gain by false tracks.
    """
    steps = history.set_index("step")
    gospa = steps["validation_gospa"]
    losses = steps["validation_loss"].mask(gospa > _TOLERANCE * gospa.iloc[0]).fillna(math.inf)
    is_good = (losses <= min(losses.min() + _CHANCE, losses.iloc[0])) & (losses < math.inf)
    return int(max(losses.index[is_good], default=losses.index[0]))


def why_it_ran_away(history: pd.DataFrame) -> str | None:
    """A message, if the last two validations were far worse than an earlier one."""
    steps = history.set_index("step")
    losses = steps["validation_loss"].dropna()
    if len(losses) < 3 or not (losses.iloc[-2:] > losses.min() + _RUNAWAY).all():
        return None
    values, best = steps.filter(like="."), losses.idxmin()
    key = np.log(values.iloc[-1] / values.loc[best]).abs().idxmax() if values.size else None
    moved = (
        f", and {key} went from {values[key][best]:.3g} to {values[key].iloc[-1]:.3g}"
        if key
        else ""
    )
    return (
        f"Training ran away, and stopped at step {steps.index[-1]}. Since step {best} the "
        f"validation loss rose by {losses.iloc[-1] - losses.min():.3g} nats a frame{moved}. Lower "
        f"train.learning_rate, or hold that key with train.freeze."
    )
