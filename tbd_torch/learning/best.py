"""Which step of a training becomes model.yaml."""

import pandas as pd

# The factor by which GOSPA may exceed the start's, which leaves room for sampling error.
_TOLERANCE = 1.1


def best_step(history: pd.DataFrame) -> int:
    """The step with the least validation loss, of those that track about as well as the start.

    Where the model does not suit the frames, the evidence can gain by false tracks.
    """
    steps = history.set_index("step")
    gospa = steps["validation_gospa"]
    losses = steps["validation_loss"].mask(gospa > _TOLERANCE * gospa.iloc[0])
    return int(losses.fillna(float("inf")).idxmin())
