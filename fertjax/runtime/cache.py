"""Compiled kernels on disk, so that a later process neither traces nor compiles them.

JAX's own cache is a global setting, and is found only after tracing, which here takes as long as
compiling. Whatever goes wrong with this one costs a compilation and nothing else.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import shutil
import tempfile
from collections.abc import Sequence
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from fertjax.runtime.devices import devices as running_on

# Folders of other versions and machines are removed, the least recently written first.
MOST_FOLDERS = 8
_PREFIX = "kernels-"


def folder() -> Path | None:
    """Where this machine's kernels for these versions are kept; None if the cache is off."""
    root = os.environ.get("FERTJAX_CACHE")
    if root == "off":
        return None
    if not root:
        from platformdirs import user_cache_dir

        root = user_cache_dir("fertjax")
    return Path(root) / f"{_PREFIX}jax-{jax.__version__}-{_fingerprint()}"


def load(name: str, devices: Sequence[Any]) -> Any | None:
    """The compiled function stored under `name`, if there is a sound one."""
    with contextlib.suppress(Exception):
        name = _on_this_platform(name)
        if (home := folder()) and _is_ours(home):
            content = (home / _digest(name)).read_bytes()
            checksum, payload = content[:32], content[32:]
            if checksum == _checksum(name, payload):
                if b"lapack_" in payload:
                    # JAX binds LAPACK only while lowering; a kernel that calls it unbound crashes.
                    import_module("jaxlib.lapack")._lapack.initialize()
                code, takes, gives = pickle.loads(payload)
                return serialize_executable.deserialize_and_load(
                    code, takes, gives, backend=devices[0].client, execution_devices=devices
                )
    return None


def store(name: str, compiled: Any) -> None:
    """Keep a compiled function under `name`, if the disk allows."""
    with contextlib.suppress(Exception):
        # What JAX's own cache hands back cannot be stored again: it loads, then fails to run.
        if not (home := folder()) or jax.config.values["jax_compilation_cache_dir"]:
            return
        if not home.is_dir():
            home.mkdir(mode=0o700, parents=True, exist_ok=True)
            _remove_old_folders(home.parent)
        name = _on_this_platform(name)
        payload = pickle.dumps(serialize_executable.serialize(compiled))
        with tempfile.TemporaryDirectory(dir=home) as scratch:
            file = Path(scratch) / "kernel"
            file.write_bytes(_checksum(name, payload) + payload)
            file.replace(home / _digest(name))


def _on_this_platform(name: str) -> str:
    """Code compiled under one version of CUDA may not run under another."""
    return f"{name} {_platform_version()}"


def _platform_version() -> str:
    client = running_on()[0].client
    return f"{client.platform} {client.platform_version}"


def _is_ours(home: Path) -> bool:
    """The files are machine code, so those that another user could have written are not run."""
    if not hasattr(os, "getuid"):
        return True
    status = home.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def _remove_old_folders(root: Path) -> None:
    folders = sorted(root.glob(f"{_PREFIX}jax-*"), key=lambda each: each.stat().st_mtime)
    for old in folders[:-MOST_FOLDERS]:
        shutil.rmtree(old, ignore_errors=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


@cache
def _fingerprint() -> str:
    """All that compiled code depends on, apart from the kernel and its arguments."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    facts = [
        *(source.read_text(encoding="utf-8") for source in sources),
        *(metadata.version(name) for name in ("jaxlib", "numpy", "numpyro", "optax")),
        platform.python_version(),
        platform.system(),
        platform.machine(),
        _processor(),
        os.environ.get("XLA_FLAGS", ""),
    ]
    return _digest("\0".join(facts))[:16]


def _processor() -> str:
    """The model and instruction sets of the CPU; failing that, the name of the host."""
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return platform.node() + platform.processor()
    wanted = ("model", "cpu family", "flags", "Features", "CPU part")
    return "\n".join(line for line in first.splitlines() if line.startswith(wanted))
