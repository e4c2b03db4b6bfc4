"""A job of several processes, joined by `jax.distributed`.

Every process reads the same input and runs the same program. Each computes its share of the series
and receives the others' shares; the first writes the results.
"""

import os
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

    def number(name: str) -> int | None:
        return int(os.environ[name]) if name in os.environ else None

    try:
        jax.distributed.initialize(
            num_processes=number("FERTJAX_PROCESSES"),
            process_id=number("FERTJAX_PROCESS"),
            cluster_detection_method=None if _under_launcher() else "deactivate",
            heartbeat_timeout_seconds=SECONDS_TO_NOTICE_A_LOSS,
        )
    except ValueError as error:
        raise InputError(
            "--distributed needs a launch by srun or mpirun, or JAX_COORDINATOR_ADDRESS, "
            f"FERTJAX_PROCESSES and FERTJAX_PROCESS in the environment ({error})"
        ) from error


def _under_launcher() -> bool:
    """Elsewhere JAX would go on to probe the network for a cloud's metadata service."""
    launched = "SLURM_PROCID" in os.environ or "OMPI_COMM_WORLD_RANK" in os.environ
    return launched and "FERTJAX_PROCESS" not in os.environ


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
