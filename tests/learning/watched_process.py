"""`tbd-torch`, with blank frames for the second process in step 2, and a NaN for it in step 3.

Each process writes what it saw in each step, and its last values, to process_RANK.json.
"""

import json
import math
import os
import sys
from pathlib import Path

from tbd_torch.cli.main import main
from tbd_torch.learning.module import TrackerModule

seen = {"objects": [], "losses": []}
training_step = TrackerModule.training_step


def watched_step(self, batch, index):
    if (self.global_rank, self.done) == (1, 1):
        batch = batch._replace(frames=0 * batch.frames, truth=[t[:0] for t in batch.truth])
    loss = training_step(self, batch, index)
    seen["objects"].append(len(self._state.beliefs.logit))
    seen["losses"].append(loss.item())
    return loss * math.nan if (self.global_rank, self.done) == (1, 2) else loss


def note_values(self):
    seen["values"] = self.learner.values()
    Path(f"process_{os.environ['LOCAL_RANK']}.json").write_text(json.dumps(seen))
    self.trainer.strategy.barrier()


TrackerModule.training_step, TrackerModule.on_train_end = watched_step, note_values
sys.exit(main())
