"""A job of several processes, joined by `jax.distributed`.

Every process reads the same input and runs the same program. Each computes its share of the series
and receives the others' shares; the first writes the results.
"""

import os
import re
import sys
from typing import Any

from fertjax.runtime.messages import InputError

SECONDS_TO_NOTICE_A_LOSS = 30


class HostLostError(RuntimeError):
    """Another process of the job has ended or cannot be reached."""


def count() -> int:
    """How many processes the job has. Asking starts no backend where there is only one."""
    jax = sys.modules.get("jax")
    return jax.process_count() if jax and jax.distributed.is_initialized() else 1


def index() -> int:
    """This process's place among them."""
    return sys.modules["jax"].process_index() if count() > 1 else 0


def leads() -> bool:
    """Whether this is the one process that writes files."""
    return index() == 0


def join() -> None:
    """Join the job that Slurm, Open MPI or the environment describes."""
    import jax

    launcher = _launcher()
    try:
        jax.distributed.initialize(
            num_processes=_number("FERTJAX_PROCESSES"),
            process_id=_number("FERTJAX_PROCESS"),
            local_device_ids=_own_gpus(launcher) if launcher else None,
            # Left to guess, JAX would go on to probe the network for a cloud's metadata service.
            cluster_detection_method=launcher or "deactivate",
            heartbeat_timeout_seconds=SECONDS_TO_NOTICE_A_LOSS,
        )
    except ValueError as error:
        raise InputError(
            "--distributed needs a launch by srun or mpirun, or JAX_COORDINATOR_ADDRESS, "
            f"FERTJAX_PROCESSES and FERTJAX_PROCESS in the environment ({error})"
        ) from error


def _number(variable: str) -> int | None:
    return int(os.environ[variable]) if variable in os.environ else None


def _launcher() -> str | None:
    """JAX's name for what started this process, unless the user has numbered it."""
    if "FERTJAX_PROCESS" in os.environ:
        return None
    # `mpirun` inside a Slurm job leaves Slurm's variables set.
    if "OMPI_COMM_WORLD_RANK" in os.environ:
        return "ompi"
    return "slurm" if "SLURM_PROCID" in os.environ else None


def _own_gpus(launcher: str) -> list[int] | None:
    """This task's GPUs, numbered among those that it can see; None leaves the choice to JAX.

    JAX gives a node's nth task the nth GPU. Under `--gpus-per-task=1` a task sees only a 0th.
    """
    if os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    if launcher == "slurm":
        task, nodes = _number("SLURM_LOCALID"), _number("SLURM_STEP_NUM_NODES")
        alone = nodes is not None and nodes == _number("SLURM_NTASKS")
        # Such as `2`, or `a100:2`.
        asked = os.environ.get("SLURM_GPUS_PER_TASK", "")
        each = sum(map(int, re.findall(r"(?:^|[:,])(\d+)(?=,|$)", asked)))
    else:
        task, each = _number("OMPI_COMM_WORLD_LOCAL_RANK"), 0
        alone = _number("OMPI_COMM_WORLD_LOCAL_SIZE") == 1
    visible = len(re.findall("[^,]+", os.environ.get("CUDA_VISIBLE_DEVICES", ""))) or each
    if task is None or not visible:
        return None
    each = visible if alone else min(each or 1, visible)
    return sorted((task * each + offset) % visible for offset in range(each))


def gather(rows: Any) -> Any:
    """Every process's tree of NumPy arrays, of equal shapes, joined along the first axis."""
    if count() == 1:
        return rows
    import jax
    import numpy as np
    from jax.experimental.multihost_utils import process_allgather

    # As bytes, the whole tree takes one exchange and keeps its types in any precision.
    leaves, tree = jax.tree.flatten(rows)
    packed = np.concatenate([np.frombuffer(leaf.tobytes(), np.uint8) for leaf in leaves])
    try:
        everyone = process_allgather(packed)
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise HostLostError(f"another process of the job was lost: {error}") from error
    parts = np.split(everyone, np.cumsum([leaf.nbytes for leaf in leaves])[:-1], axis=1)
    return jax.tree.unflatten(
        tree,
        [
            np.ascontiguousarray(part)
            .view(leaf.dtype)
            .reshape(count() * len(leaf), *leaf.shape[1:])
            for part, leaf in zip(parts, leaves, strict=True)
        ],
    )


def as_on_leader(values: Any) -> Any:
    """The first process's tree of numbers and NumPy arrays, on every process."""
    if count() == 1:
        return values
    import jax
    import numpy as np

    everyone = gather(jax.tree.map(lambda leaf: np.asarray(leaf)[None], values))
    return jax.tree.map(lambda leaf: leaf[0], everyone)
