"""A further process of a training. `processes.py` starts it, and pipes its work to it."""

import os
import pickle
import sys
import threading
from contextlib import suppress

from tbd_torch.errors import TbdError
from tbd_torch.workflows.training.fitting import fit
from tbd_torch.workflows.training.processes import READY


def main() -> None:
    place, work = pickle.load(sys.stdin.buffer)
    print(f"\n{READY.decode()}", flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=_end_with_the_first_process, daemon=True).start()
    # The first process says what happened.
    with suppress(KeyboardInterrupt, TbdError):
        fit(work, place)


def _end_with_the_first_process() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main()
