"""Which processes train together: those of torchrun or Slurm, or ones that we start."""

import os
import pickle
import re
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.pytorch.strategies import DDPStrategy

from tbd_torch.errors import ConfigError, warn

READY = b"ready"
_SECONDS_TO_EXIT = 10


@dataclass(frozen=True)
class Place:
    """This process among the others."""

    processes: int = 1  # on each node
    nodes: int = 1
    node: int = 0
    local_rank: int = 0
    address: str = "127.0.0.1"  # where they all meet
    port: int = 0
    starts_others: bool = False  # those of its own node

    @property
    def size(self) -> int:
        return self.processes * self.nodes

    @property
    def rank(self) -> int:
        return self.node * self.processes + self.local_rank


def find_place(processes: int, nodes: int) -> Place:
    """torchrun goes before Slurm, whose variables describe only torchrun itself."""
    asked, given = Place(processes, nodes), os.environ
    text = f"train.processes={processes} on train.nodes={nodes}"
    if torch.distributed.is_initialized():
        if asked.size > 1:
            raise ConfigError(f"This program has a process group already, so {text} cannot start.")
        return asked
    if "LOCAL_RANK" in given and "WORLD_SIZE" in given:
        size = _number("WORLD_SIZE")
        each = _number("LOCAL_WORLD_SIZE", min(size, processes))
        if (each, size) != (processes, asked.size):
            raise ConfigError(
                f"torchrun started {size} processes, {each} on this node, but the settings are "
                f"{text}. Set train.processes={each} train.nodes={max(1, size // each)}."
            )
        local_rank = _number("LOCAL_RANK")
        node = _number("RANK", _number("NODE_RANK", 0) * processes) // processes
        return _meeting(replace(asked, node=node, local_rank=local_rank)) if size > 1 else asked

    is_slurm = "SLURM_NTASKS" in given and given.get("SLURM_JOB_NAME") not in (
        "bash",
        "interactive",
    )
    if asked.size == 1:
        if is_slurm and _number("SLURM_NTASKS") > 1:
            warn(
                f"Slurm has {given['SLURM_NTASKS']} tasks, and with {text} each trains alone. Give "
                f"each its own folder, or raise train.processes to have them train together."
            )
        return asked
    if is_slurm:
        return _in_slurm(asked, text)
    if nodes == 1:
        return replace(asked, port=_number("MASTER_PORT", 0) or _free_port(), starts_others=True)
    return _meeting(replace(asked, node=_number("NODE_RANK"), starts_others=True))


def _in_slurm(asked: Place, text: str) -> Place:
    tasks, nodes = _number("SLURM_NTASKS"), _number("SLURM_NNODES", asked.nodes)
    # Slurm writes 4(x2) for two nodes with four tasks each, and 5,3 for an uneven share.
    shares = re.sub(r"\(x\d+\)", "", os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")).split(",")
    if nodes != asked.nodes or tasks not in (nodes, asked.size) or len(set(shares)) > 1:
        raise ConfigError(
            f"Slurm started {tasks} tasks on {nodes} nodes, which does not suit {text}. Use srun "
            f"--nodes={asked.nodes} with --ntasks-per-node={asked.processes} or 1."
        )
    if tasks == 1:
        return replace(asked, port=_free_port(), starts_others=True)
    first = SLURMEnvironment.resolve_root_node_address(
        os.environ.get("SLURM_NODELIST", "127.0.0.1")
    )
    return replace(
        asked,
        node=_number("SLURM_NODEID", 0),
        local_rank=_number("SLURM_LOCALID", 0),
        address=os.environ.get("MASTER_ADDR", first),
        # All tasks derive the same port, as Lightning does.
        port=_number("MASTER_PORT", 15000 + _number("SLURM_JOB_ID", 0) % 10000),
        starts_others=tasks < asked.size,
    )


def _meeting(place: Place) -> Place:
    if place.node >= place.nodes or place.local_rank >= place.processes:
        raise ConfigError(
            f"This is process {place.local_rank} of node {place.node}, beyond train.processes="
            f"{place.processes} on train.nodes={place.nodes}. Check NODE_RANK and LOCAL_RANK."
        )
    address = os.environ.get("MASTER_ADDR", place.address if place.nodes == 1 else None)
    if address is None:
        raise ConfigError("Several nodes need MASTER_ADDR. Set it, or use srun or torchrun.")
    return replace(place, address=address, port=_number("MASTER_PORT"))


def _number(name: str, default: int | None = None) -> int:
    text = os.environ.get(name, "" if default is None else str(default))
    if not text.isdecimal():
        raise ConfigError(
            f"The environment's {name} is {text or 'not set'}, and these train.processes and "
            f"train.nodes need a number there. Set it, or start the training with srun or torchrun."
        )
    return int(text)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def trainer_options(place: Place, device: torch.device) -> dict[str, Any]:
    """With cuda:N, a node's processes take the GPUs from N on."""
    devices: Any = place.processes
    if device.type == "cuda":
        devices = [(device.index or 0) + k for k in range(place.processes)]
        if devices[-1] >= torch.cuda.device_count():
            raise ConfigError(
                f"train.processes={place.processes} on device={device} needs the GPUs {devices}, "
                f"but torch finds {torch.cuda.device_count()}. Use fewer, or an earlier device."
            )
    return {
        "accelerator": device.type,
        "devices": devices,
        "num_nodes": place.nodes,
        "strategy": _Joined() if place.size > 1 else "auto",
        "plugins": _Environment(place),
    }


class _Joined(DDPStrategy):
    """Lightning would run the whole program again for each process: a sweep, or a user's script."""

    def _configure_launcher(self) -> None:
        pass


class _Environment(LightningEnvironment):
    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place

    @property
    def main_address(self) -> str:
        return self.place.address

    @property
    def main_port(self) -> int:
        return self.place.port

    def local_rank(self) -> int:
        return self.place.local_rank

    def node_rank(self) -> int:
        return self.place.node

    def teardown(self) -> None:
        pass


@contextmanager
def together(place: Place, work: object) -> Iterator[None]:
    """Start this node's other processes on `work`, if that falls to us. Leave nothing behind."""
    if place.size == 1:
        yield
        return
    kept = {name: os.environ.get(name) for name in ("MASTER_ADDR", "MASTER_PORT")}
    threads, workers = torch.get_num_threads(), []
    try:
        if place.starts_others:
            torch.set_num_threads(max(1, threads // place.processes))
            workers += [_worker() for _ in range(1, place.processes)]
        for local_rank, worker in enumerate(workers, 1):
            _hand_over(worker, replace(place, local_rank=local_rank, starts_others=False), work)
        yield
    except RuntimeError as error:
        if not _is_about_the_group(error):
            raise
        raise ConfigError(
            f"The processes of the training lost each other: {str(error).splitlines()[0]} "
            f"Once the cause is mended, run the same command to resume."
        ) from error
    finally:
        if torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
        for worker in workers:
            # A worker ends when its input does.
            with suppress(OSError, subprocess.TimeoutExpired):
                worker.communicate(timeout=_SECONDS_TO_EXIT)
            worker.kill()
        torch.set_num_threads(threads)
        for name, value in kept.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


def _worker() -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C reaches only us, and we stop all in step."""
    ours = {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "OMP_NUM_THREADS": str(torch.get_num_threads()),
    }
    return subprocess.Popen(
        [sys.executable, "-m", "tbd_torch.workflows.training.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | ours,
        start_new_session=True,
    )


def _hand_over(worker: subprocess.Popen[bytes], place: Place, work: object) -> None:
    assert worker.stdin is not None and worker.stdout is not None
    with suppress(BrokenPipeError):
        pickle.dump((place, work), worker.stdin)
        worker.stdin.flush()
    if not any(line.strip() == READY for line in worker.stdout):
        raise ConfigError(
            f"Process {place.rank} of the training did not start; its error is above. "
            f"Mend that, or set train.processes=1."
        )


def _is_about_the_group(error: RuntimeError) -> bool:
    return isinstance(error, torch.distributed.DistError) or "gloo" in str(error).lower()
