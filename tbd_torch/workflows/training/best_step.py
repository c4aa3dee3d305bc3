"""Which step of a training becomes model.yaml."""

import math

import pandas as pd

# The factor by which GOSPA may exceed the start's, which leaves room for sampling error.
_TOLERANCE = 1.1
# Nats a frame. The particles' randomness moves the validation loss by about a third of this, which
# is more than the last steps gain, although they still bring the values nearer the truth.
_CHANCE = 0.25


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
