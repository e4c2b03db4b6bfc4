"""What `join` asks of JAX under each launcher. Nothing is started or contacted."""

import os

import jax
import pytest

from fertjax.runtime import hosts

SLURM = {
    "SLURM_PROCID": "6",
    "SLURM_LOCALID": "2",
    "SLURM_NTASKS": "8",
    "SLURM_STEP_NUM_NODES": "2",
}
ALONE = SLURM | {"SLURM_LOCALID": "0", "SLURM_STEP_NUM_NODES": "8"}
MPI = {"OMPI_COMM_WORLD_RANK": "3", "OMPI_COMM_WORLD_LOCAL_RANK": "1"}
SEES, EACH = "CUDA_VISIBLE_DEVICES", "SLURM_GPUS_PER_TASK"


@pytest.mark.parametrize(
    ("environment", "launcher", "gpus"),
    [
        (SLURM | {EACH: "1", SEES: "0"}, "slurm", [0]),
        (SLURM | {EACH: "1", SEES: "2"}, "slurm", [0]),
        (SLURM | {EACH: "1"}, "slurm", [0]),
        (SLURM | {EACH: "a100:2", SEES: "4,5"}, "slurm", [0, 1]),
        (SLURM | {EACH: "2", SEES: "0,1,2,3,4,5,6,7"}, "slurm", [4, 5]),
        (SLURM | {SEES: "GPU-8932f937"}, "slurm", [0]),
        (SLURM | {SEES: "4,5,6,7"}, "slurm", [2]),
        (ALONE | {SEES: "0,1,2"}, "slurm", [0, 1, 2]),
        (SLURM | {SEES: "0", "JAX_LOCAL_DEVICE_IDS": "0"}, "slurm", None),
        (SLURM | {SEES: ""}, "slurm", None),
        (SLURM, "slurm", None),
        (SLURM | MPI | {SEES: "0,1,2,3"}, "ompi", [1]),
        (MPI | {SEES: "1"}, "ompi", [0]),
        (SLURM | {"FERTJAX_PROCESS": "1", SEES: "0"}, "deactivate", None),
        ({SEES: "0,1"}, "deactivate", None),
    ],
)
def test_a_task_asks_only_for_gpus_that_it_can_see(monkeypatch, environment, launcher, gpus):
    asked = {}
    monkeypatch.setattr(jax.distributed, "initialize", asked.update)
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", environment)
        hosts.join()
    assert (asked["cluster_detection_method"], asked["local_device_ids"]) == (launcher, gpus)
