"""`tbd-torch`, with blank frames for the second process in step 2, a NaN for it in step 3, and
SIGTERM for it alone in step 5.

Each process writes what it saw in each step, and its last values, to process_RANK.json.
"""

import json
import math
import signal
import sys
from dataclasses import replace
from pathlib import Path

from tbd_torch import TrackerModule
from tbd_torch.cli.main import main

seen = {"objects": [], "losses": []}
training_step = TrackerModule.training_step


def watched_step(self, batch, index):
    if (self.global_rank, self.done) == (1, 1):
        batch = replace(batch, frames=0 * batch.frames, truth=[t[:0] for t in batch.truth])
    if (self.global_rank, self.done) == (1, 4):
        signal.raise_signal(signal.SIGTERM)
    loss = training_step(self, batch, index)
    seen["objects"].append(len(self._state.beliefs.logit))
    seen["losses"].append(loss.item())
    return loss * math.nan if (self.global_rank, self.done) == (1, 2) else loss


def note_values(self):
    seen["values"] = self.values()
    Path(f"process_{self.global_rank}.json").write_text(json.dumps(seen))


TrackerModule.training_step, TrackerModule.on_train_end = watched_step, note_values
sys.exit(main())
