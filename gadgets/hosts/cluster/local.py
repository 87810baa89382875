"""A Dask cluster on this machine, which takes work from this process alone."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import dask
import distributed
from dask.system import CPU_COUNT

from gadgets.errors import CsmriError

_MOST_LOCAL_CPU_WORKERS = 4  # each holds a copy of torch
_SETTINGS: dict[str, object] = {
    # Dask's defaults would leak into this process, and return every tensor's pages to the system
    # at once.
    "distributed.nanny.pre-spawn-environ": {},
    # Dask always opens a port for HTTP, which asks for no key. Without routes it offers nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def local_environments(gpus: list[str], cores: int) -> list[dict[str, str]]:
    """The environment of each local worker: one a GPU, or without any a few that share cores."""
    count = len(gpus) or min(cores, _MOST_LOCAL_CPU_WORKERS)
    threads = str(max(1, cores // count))
    shared = {"OMP_NUM_THREADS": threads, "MKL_NUM_THREADS": threads}
    return [{**shared, "CUDA_VISIBLE_DEVICES": gpu} for gpu in gpus or [""] * count]


@contextmanager
def local_cluster() -> Iterator[tuple[str, distributed.Security]]:
    """A running scheduler's address, and the key without which no part of the cluster answers.

    Tasks are pickles, and any user of a machine can reach its loopback. So every connection is
    TLS with a certificate on both sides, which is made here and ends with the cluster.
    """
    try:
        security = distributed.Security.temporary()
    except ImportError:
        raise CsmriError(
            "--cluster local needs the package cryptography; pip install 'csmri-gadgets[cluster]'"
        ) from None
    private = {"host": "127.0.0.1", "protocol": "tls", "security": security}
    private |= {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    worker = {**private, "nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    # Ctrl-C reaches the whole process group, but it is for the host to wind the cluster down.
    worker["preload"] = ["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"]
    with (
        # Workers import from their folder, and Dask's own is shared by all users.
        tempfile.TemporaryDirectory(prefix="csmri-cluster-", ignore_cleanup_errors=True) as folder,
        dask.config.set({**_SETTINGS, "temporary-directory": folder}),
        distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": {**private, "port": 0}},
            workers={
                index: {"cls": distributed.Nanny, "options": {**worker, "env": environment}}
                for index, environment in enumerate(local_environments(_gpus(), CPU_COUNT))
            },
            security=security,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address, security


def _gpus() -> list[str]:
    import torch

    count = torch.cuda.device_count()
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return visible.split(",")[:count] if visible else [str(index) for index in range(count)]
