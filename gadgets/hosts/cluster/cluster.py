"""Runs the stateless gadgets of scans on a Dask cluster. Dask schedules, and retries."""

import asyncio
import logging
import threading
import time
import uuid
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from gadgets.errors import CsmriError
from gadgets.hosts.cluster.stand_ins import farm_out
from gadgets.hosts.cluster.task import perform, release
from gadgets.stream.events import Listener
from gadgets.stream.pipeline import Pipeline, parsed_header
from gadgets.stream.runner import run_chain

try:
    import dask
    import distributed
    from dask.utils import parse_timedelta

    from gadgets.hosts.cluster.local import local_cluster
except ImportError:
    raise CsmriError("--cluster needs Dask; pip install 'csmri-gadgets[cluster]'") from None

_CONNECT_TIMEOUT = "distributed.comm.timeouts.connect"
_CONNECT_SECONDS = 10.0
_COUNT_EVERY_SECONDS = 1.0
_SAME_VERSION = "install the same version on every machine"


class ClusterError(CsmriError):
    """A cluster that cannot be reached, or cannot do the work."""


class Cluster:
    """A connection to a scheduler, shared by scans. A scan after a loss connects anew."""

    def __init__(self, address: str, security: distributed.Security | None = None) -> None:
        self.address = address
        self._security = security
        # Dask's own default is too patient for someone at a scanner, but a user's choice holds.
        configured = dask.config.get(_CONNECT_TIMEOUT)
        untouched = configured == dask.config.get(_CONNECT_TIMEOUT, config=_dask_defaults())
        self._timeout = _CONNECT_SECONDS if untouched else float(parse_timedelta(configured))
        self._patience = 3 * self._timeout  # time for a dead worker's nanny to start another
        self._lock = threading.RLock()
        self._threads = 0
        self._counted = self._last_worker_seen = time.monotonic()
        self._client = self._connect()

    def run(
        self,
        pipeline: Pipeline,
        header: Any,
        messages: Iterable[object],
        listener: Listener | None = None,
    ) -> Generator[object, None, None]:
        """As `Pipeline.run`."""
        with self._lock:
            if self._client.status != "running":
                self.close()
                self._client = self._connect()
            self._last_worker_seen = time.monotonic()
        gadgets = farm_out(pipeline.nodes, self)
        yield from run_chain(pipeline.name, gadgets, parsed_header(header), messages, listener)

    def submit(self, packed: bytes) -> Future[bytes]:
        """Start a task. Its input travels inside it, so no worker's death can lose that."""
        client = self._client
        if client.status != "running":
            raise self._lost()
        loop: Any = client.loop
        return asyncio.run_coroutine_threadsafe(self._task(client, packed), loop.asyncio_loop)

    def threads(self) -> int:
        """How many tasks the workers can run at once. Raises if they or the scheduler are gone."""
        with self._lock:
            if time.monotonic() - self._counted > _COUNT_EVERY_SECONDS:
                self._count(self._client)
            return self._threads

    def close(self) -> None:
        with suppress(OSError, RuntimeError):
            self._client.close(timeout=2)

    async def _task(self, client: distributed.Client, packed: bytes) -> bytes:
        task = client.submit(perform, release(), packed, key=f"csmri-{uuid.uuid4().hex}")
        try:
            return await _result(task)
        except distributed.KilledWorker:
            raise ClusterError(
                "every worker that was given one buffer died; see their logs, and their memory"
            ) from None
        except (OSError, distributed.CancelledError):
            raise self._lost() from None
        except ImportError as error:
            raise ClusterError(f"a worker lacks {error.name}; {_SAME_VERSION}") from None

    def _lost(self) -> ClusterError:
        return ClusterError(f"lost the Dask scheduler at {self.address}; restart it")

    def _count(self, client: distributed.Client) -> None:
        if client.status != "running":
            raise self._lost()
        try:
            by_worker = client.sync(client.scheduler.ncores, callback_timeout=self._timeout)
        except (OSError, RuntimeError):
            raise self._lost() from None
        self._threads, self._counted = sum(by_worker.values()), time.monotonic()
        if self._threads:
            self._last_worker_seen = self._counted
        elif self._counted - self._last_worker_seen > self._patience:
            raise ClusterError(
                f"the Dask scheduler has had no worker for {self._patience:g} s; "
                f"start one with `dask worker {self.address} --nthreads 1`"
            )

    async def _knock(self) -> None:
        """A Client that fails to start cannot be closed, and prints a traceback when collected."""
        tls = (self._security or distributed.Security()).get_connection_args("client")
        link = await distributed.comm.connect(self.address, self._timeout, **tls)
        await link.close()

    def _connect(self) -> distributed.Client:
        try:
            asyncio.run(asyncio.wait_for(self._knock(), 2 * self._timeout))
            client = distributed.Client(
                self.address, timeout=self._timeout, set_as_default=False, security=self._security
            )
        except Exception as error:  # Dask raises many kinds, for addresses and certificates
            # Dask's words for a refused connection start with its connector's repr.
            cause = str(error.__cause__ or error).rpartition(">: ")[2][:160] or "no answer"
            raise ClusterError(
                f"cannot reach the Dask scheduler at {self.address} ({cause}); "
                "check the address, that `dask scheduler` runs there, and any TLS settings"
            ) from error
        with ExitStack() as stack:
            stack.callback(client.close)
            _check_versions(client)
            self._last_worker_seen = time.monotonic()
            self._count(client)
            stack.pop_all()
        return client


async def _result(task: distributed.Future) -> bytes:
    """Fetch what `task` returns, and release it. Cancelling this stops the task, never a fetch.

    Dask joins a client's fetches into one, whose cancellation would fail other and later scans.
    """

    def finish(fetch: asyncio.Future[bytes]) -> None:
        task.release()
        if not fetch.cancelled():
            fetch.exception()  # or asyncio logs the failure that an ended scan no longer awaits

    try:
        await task.exception()  # waits for the end, and fetches nothing
    except BaseException:
        task.release()
        raise
    fetch = asyncio.ensure_future(task)
    fetch.add_done_callback(finish)
    return await asyncio.shield(fetch)


def _dask_defaults() -> dict[str, Any]:
    return dask.config.merge(*dask.config.defaults)


def _check_versions(client: distributed.Client) -> None:
    """Tasks are pickled, so both ends need the same code; and the same code, the same image."""
    found: Any = client.get_versions()
    machines = {"the scheduler": found["scheduler"]}
    machines |= {f"worker {address}": report for address, report in found["workers"].items()}
    for package, parts in (("python", 2), ("dask", 3), ("distributed", 3)):
        ours = found["client"]["packages"][package].split(".")[:parts]
        for machine, report in machines.items():
            theirs = report.get("packages", {}).get(package, "unknown").split(".")[:parts]
            _compare(machine, package, ".".join(theirs), ".".join(ours))
    try:
        releases = {"the scheduler": client.run_on_scheduler(release)}
        answers = client.run(release, on_error="return")
    except ImportError:
        raise ClusterError(f"the scheduler lacks csmri-gadgets; {_SAME_VERSION}") from None
    for address, answer in answers.items():
        if not isinstance(answer, OSError):  # one that has just died is Dask's business
            releases[f"worker {address}"] = answer if isinstance(answer, str) else "(none)"
    for machine, theirs in releases.items():
        _compare(machine, "csmri-gadgets", theirs, release())


def _compare(machine: str, package: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise ClusterError(f"{machine} has {package} {theirs}, not {ours}; {_SAME_VERSION}")


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    """The cluster of a scheduler's address; `local` starts one on this machine for the while."""
    # We report these ourselves, in one line, and large tasks are by design.
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", message="Sending large graph|Mismatched versions")
    with ExitStack() as stack:
        security = None
        if address == "local":
            address, security = stack.enter_context(local_cluster())
        cluster = Cluster(address, security)
        stack.callback(cluster.close)
        yield cluster
