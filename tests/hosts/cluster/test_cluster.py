"""Dask's own commands start the schedulers and the workers here, on loopback."""

import asyncio
import gc
import itertools
import os
import pickle
import shutil
import ssl
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest

from gadgets import CsmriError, Pipeline
from gadgets.cli import options
from gadgets.hosts.cluster.task import Work, pack
from gadgets.stream.feed import Feed
from tests.stream.toys import chain_xml, declare_package, eventually, free_port, settled

dask = pytest.importorskip("dask", reason="the extra [cluster] is not installed")
distributed = pytest.importorskip("distributed")

from gadgets.hosts.cluster.cluster import ClusterError, connect  # noqa: E402
from gadgets.hosts.cluster.local import local_environments  # noqa: E402

CHAIN = chain_xml("ScaleGadget", "PaintGadget")
TIMEOUT = "distributed.comm.timeouts.connect"


class Machines(ExitStack):
    """A scheduler and its workers, which have PaintGadget installed as a plugin."""

    def __init__(self, folder, protocol="tcp", environment=None):
        super().__init__()
        declare_package(folder, "toys", {"PaintGadget": "tests.stream.toys:PaintGadget"})
        path = os.pathsep.join([str(folder), str(Path(__file__).parents[3])])
        self.environment = {**os.environ, **(environment or {}), "PYTHONPATH": path}
        self.environment["DASK_TEMPORARY_DIRECTORY"] = str(folder)
        self.protocol, self.port = protocol, str(free_port())
        self.address = f"{protocol}://127.0.0.1:{self.port}"
        self.workers = {}
        self.start_scheduler()

    def _start(self, *arguments):
        private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *private, "--protocol", self.protocol]
        process = subprocess.Popen(command, env=self.environment, stderr=subprocess.DEVNULL)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_scheduler(self):
        self.scheduler = self._start("scheduler", "--port", self.port)

    def start_worker(self, *arguments):
        worker = self._start("worker", self.address, "--nthreads", "1", "--no-nanny", *arguments)
        self.workers[worker.pid] = worker
        return worker


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    with Machines(tmp_path_factory.mktemp("cluster")) as machines:
        machines.start_worker()
        machines.start_worker()
        yield machines


@pytest.fixture(scope="module")
def cluster(machines):
    with ExitStack() as stack:
        with dask.config.set({TIMEOUT: "60s"}):
            cluster = stack.enter_context(connect(machines.address))
        eventually(lambda: cluster.threads() == 2)
        yield cluster


def slices(images):
    return [int(image.header["slice"]) for image in images]


def test_workers_do_the_work_and_order_is_kept(machines, cluster):
    events = []
    messages = [*range(10), "text", *range(10, 20)]
    results = list(
        cluster.run(Pipeline.from_xml(CHAIN), None, messages, lambda *e: events.append(e))
    )
    assert results.pop(10) == "text"
    assert slices(results) == list(range(20))
    assert {int(image.meta["process"][0]) for image in results} <= set(machines.workers)
    assert [fields["slice"] for kind, fields in events if kind == "iteration"] == list(range(20))


def test_a_gadgets_failure_comes_after_the_earlier_images(cluster):
    images = []
    with pytest.raises(CsmriError, match="on a worker, cannot paint 5"):
        images.extend(cluster.run(Pipeline.from_xml(CHAIN, {"fail_at": 5}), None, range(50)))
    assert slices(images) == list(range(5))


def test_tasks_under_way_finish_when_the_input_fails(cluster):
    def source():
        yield from range(9)
        raise ConnectionResetError

    images = []
    with pytest.raises(ConnectionResetError):
        images.extend(cluster.run(Pipeline.from_xml(CHAIN), None, source()))
    assert slices(images) == list(range(9))


def tasks_on(cluster):
    return cluster._client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


def test_leaving_a_scan_leaves_nothing_on_the_scheduler(cluster):
    with closing(cluster.run(Pipeline.from_xml(CHAIN), None, itertools.count())) as images:
        next(images)
    eventually(lambda: not tasks_on(cluster))


def test_a_scan_that_ends_while_results_are_fetched_harms_no_other(machines, cluster):
    def submit(number):
        return own.submit(pack(Work([], None, number)))

    with connect(machines.address) as own:
        client = own._client
        gate = client._gather_semaphore = asyncio.Semaphore(0)  # holds the fetch that both share
        ended, other = submit(1), submit(2)
        eventually(lambda: len(client._gather_keys or ()) == 2)
        ended.cancel()
        client.loop.add_callback(gate.release)
        assert pickle.loads(other.result(60)).messages == [2]
        assert slices(own.run(Pipeline.from_xml(CHAIN), None, range(3))) == [0, 1, 2]
        eventually(lambda: not tasks_on(own))


def test_a_scan_that_is_ended_stops_computing_on_its_worker(cluster, tmp_path):
    def check():
        if marker.exists():
            raise CsmriError("the client is gone")

    marker = tmp_path / "stalled"
    pipeline = Pipeline.from_xml(CHAIN, {"stall_at": 0, "marker": marker})
    with pytest.raises(CsmriError, match="client is gone"):
        list(cluster.run(pipeline, None, Feed([0], check=check)))
    eventually(lambda: marker.read_text() == "cancelled")


def test_a_killed_worker_loses_no_image_and_work_in_flight_is_bounded(
    machines, cluster, tmp_path, monkeypatch
):
    marker, submitted, submit = tmp_path / "stalled", [], cluster.submit
    monkeypatch.setattr(cluster, "submit", lambda work: submitted.append(1) or submit(work))
    pipeline = Pipeline.from_xml(CHAIN, {"stall_at": 3, "marker": marker})
    images = []
    scan = threading.Thread(target=lambda: images.extend(cluster.run(pipeline, None, range(30))))
    scan.start()
    stalled = int(eventually(lambda: marker.exists() and marker.read_text()))
    in_flight = settled(lambda: len(submitted)) - 3
    machines.workers.pop(stalled).kill()
    scan.join(60)
    assert 1 <= in_flight <= 4
    assert slices(images) == list(range(30))
    assert int(images[3].meta["process"][0]) != stalled


def test_a_worker_of_another_version_is_refused(machines, cluster):
    def workers():
        return len(cluster._client.nthreads())

    before = workers()
    old = machines.start_worker("--preload", "import gadgets; gadgets.__version__ = '0.0.1'")
    eventually(lambda: workers() > before)
    with pytest.raises(ClusterError, match=r"has csmri-gadgets 0\.0\.1"), connect(machines.address):
        pass
    with pytest.raises(CsmriError, match=r"a worker has csmri-gadgets 0\.0\.1"):  # it joined late
        list(cluster.run(Pipeline.from_xml(CHAIN), None, range(1000)))
    old.kill()
    eventually(lambda: workers() == before)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("scheme", ["tcp", "tls", "unknown"])
def test_an_unreachable_scheduler_is_one_clear_line(scheme):
    with (
        dask.config.set({TIMEOUT: "200ms"}),
        pytest.raises(ClusterError, match=r"^cannot reach the Dask scheduler at .*TLS settings$"),
        connect(f"{scheme}://127.0.0.1:{free_port()}"),
    ):
        pass
    gc.collect()


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl command")
def test_tls_and_the_loss_of_workers_and_scheduler(tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=cluster"]
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    environment = {"DASK_DISTRIBUTED__COMM__TLS__CA_FILE": certificate}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        environment[f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT"] = certificate
        environment[f"DASK_DISTRIBUTED__COMM__TLS__{role}__KEY"] = key
    tls = {"distributed.comm.tls.ca-file": certificate, TIMEOUT: "60s"}
    tls |= {"distributed.comm.tls.client.cert": certificate, "distributed.comm.tls.client.key": key}
    pipeline = Pipeline.from_xml(CHAIN)

    with Machines(tmp_path, "tls", environment) as machines, dask.config.set(tls):
        worker = machines.start_worker()
        cluster = machines.enter_context(connect(machines.address))
        assert slices(cluster.run(pipeline, None, range(3))) == [0, 1, 2]

        anonymous = {"distributed.comm.tls.client": {}, TIMEOUT: "300ms"}
        with dask.config.set(anonymous), pytest.raises(ClusterError, match="TLS"):
            machines.enter_context(connect(machines.address))

        worker.kill()
        cluster._patience = 0.1
        with pytest.raises(ClusterError, match="has had no worker"):
            list(cluster.run(pipeline, None, range(3)))

        cluster._patience = 60
        threading.Timer(0.3, machines.scheduler.kill).start()
        with pytest.raises(ClusterError, match="lost the Dask scheduler"):
            list(cluster.run(pipeline, None, range(3)))

        machines.start_scheduler()
        machines.start_worker()
        assert slices(cluster.run(pipeline, None, range(3))) == [0, 1, 2]


def test_each_local_worker_gets_its_own_gpu_or_its_share_of_the_cores():
    def plan(gpus, cores):
        found = local_environments(gpus, cores)
        return [(each["CUDA_VISIBLE_DEVICES"], each["OMP_NUM_THREADS"]) for each in found]

    assert plan(["2", "5"], 8) == [("2", "4"), ("5", "4")]
    assert plan([], 2) == [("", "1")] * 2
    assert plan([], 32) == [("", "8")] * 4


@pytest.fixture(scope="module")
def local():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gadgets.hosts.cluster.local.CPU_COUNT", 1)  # each worker imports torch
        with options.runner(cluster="local") as run:
            yield run


@pytest.mark.parametrize(
    ("form", "settings"),
    [("plain", {"slices": 3}), ("contrasts", {"coils": 20}), ("radial", {}), ("phases", {})],
)
def test_a_local_cluster_gives_the_local_images(local, small_scan, form, settings):
    scan, pipeline = small_scan(form, **settings), Pipeline("default", {"iterations": 2})
    here = list(pipeline.run(scan.header, scan.acquisitions()))
    there = list(local(pipeline, scan.header, scan.acquisitions(), None))
    assert len(here) == len(there) >= len(scan.truth)
    for ours, theirs in zip(here, there, strict=True):
        assert ours.header == theirs.header
        assert ours.meta.keys() == theirs.meta.keys()
        assert ours.meta["CSMRI_Weights"] == theirs.meta["CSMRI_Weights"]
        np.testing.assert_allclose(theirs.data, ours.data, atol=1e-3 * ours.data.max())


def test_no_part_of_a_local_cluster_answers_without_its_key(local):
    async def ask(address, arguments, seconds=0.2):
        link = await distributed.comm.connect(address, seconds, **arguments)
        link.abort()

    cluster = local.__self__
    facts = cluster._client.scheduler_info()
    (worker,) = facts["workers"].values()
    addresses = [cluster.address, *facts["workers"], worker["nanny"]]
    other_key = distributed.Security.temporary().get_connection_args("client")
    other_key["ssl_context"].verify_mode = ssl.CERT_NONE
    no_key = {"ssl_context": ssl._create_unverified_context()}
    for address in addresses:
        assert address.startswith("tls://127.0.0.1:")
        asyncio.run(ask(address, cluster._security.get_connection_args("client"), 60))
        for scheme, arguments in (("tcp", {}), ("tls", no_key), ("tls", other_key)):
            with pytest.raises(OSError):
                asyncio.run(ask(address.replace("tls", scheme), arguments))
    for services in (facts["services"], worker["services"]):
        for port in services.values():
            with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as web:
                web.request("GET", "/health")
                assert web.getresponse().status == 404
