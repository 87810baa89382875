"""All scans share one budget of memory: a scan waits for its part, or is refused at once."""

import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from gadgets.errors import ConfigError
from gadgets.hosts.connection.machine import memory_limit
from gadgets.hosts.server.memory import budget as budgets
from gadgets.hosts.server.memory.budget import Budget, BudgetError, Claim
from gadgets.hosts.server.memory.sizes import parse_size
from gadgets.mrd import wire
from tests.hosts.mrd_peers import (
    CHAIN,
    Client,
    error,
    eventually,
    header,
    line,
    replies_to,
    scan,
    serving,
    values,
)

LINES = wire.ConfigName("lines")
MEMORY = 512 << 20
#: The opening of a scan that needs over half of that.
LARGE = LINES, header(side=512), line(1)


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path, memory=MEMORY) as server:
        yield server
        eventually(lambda: server.budget.claims == [])


def test_a_scan_that_would_never_fit_is_refused_at_its_first_line(server):
    with Client(server.address) as client:
        refusal = error(client.send(LINES, header(side=2048), line(1, 1)).rest())
    assert "matrix 2048 x 2048 x 1, 2 channels" in refusal
    assert "512 MiB" in refusal and "--memory" in refusal


def test_a_large_message_is_refused_before_it_is_read(server):
    recon_data = struct.pack("<HQQQ", 1023, 1, 1, 1 << 28)
    with Client(server.address) as client:
        assert "a message needs about" in error(client.send(*scan(), recon_data).rest())


def test_lines_that_pile_up_count_too(tmp_path):
    holding = wire.ConfigText(CHAIN.replace(b"LinePicture", b"NoiseWhitening"))
    with serving(tmp_path, memory=24 << 20) as server:
        flood = [line(1, samples=65535)] * 20
        assert "--memory" in error(replies_to(server.address, holding, header(), *flood))
        with Client(server.address) as client:  # Lines whose image has left do not.
            client.send(*scan())
            assert all(values([client.send(each).next()]) == [[1]] for each in flood)


def test_a_scan_waits_for_another_while_small_ones_pass(server):
    with Client(server.address) as first, Client(server.address) as second:
        first.send(*LARGE).next()
        assert "waiting for memory" in second.send(*LARGE, wire.Close()).next().text
        assert values(replies_to(server.address, *scan(4))) == [[4]]
        first.send(wire.Close()).rest()
        assert values(second.rest()) == [[1]]


def test_a_client_that_vanishes_while_it_waits_leaves_the_queue(server):
    with Client(server.address) as first:
        first.send(*LARGE).next()
        with Client(server.address) as second:
            second.send(*LARGE).next()
        eventually(lambda: len(server.budget.claims) == 1)


def test_scans_that_wait_for_each_other_do_not_hang():
    budget = Budget(100)
    older, younger = Claim(budget, 60), Claim(budget, 60)
    older.grow(40)
    younger.grow(40)
    with ThreadPoolExecutor(1) as pool:
        growing = pool.submit(older.grow, 70)
        with pytest.raises(BudgetError, match="grew past"):
            younger.grow(70)
        younger.close()
        growing.result()
    assert older.held == 70


def test_a_long_wait_is_not_overtaken_for_ever_and_has_an_end(monkeypatch):
    monkeypatch.setattr(budgets, "_OVERTAKING_SECONDS", 0)
    budget = Budget(100)
    running, large = Claim(budget, 60), Claim(budget, 60)
    running.grow(50)
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(large.grow, 90)
        eventually(lambda: large in budget.claims)
        with pytest.raises(BudgetError, match=r"held the server's memory for 0\.1 s"):
            Claim(budget, 0.1).grow(10)
        running.grow(60)
        running.close()
        waiting.result()


def test_sizes():
    spellings = ["2G", "2g", "2 GB", "2GiB", "2048M", "2.0Gi", str(2 << 30)]
    assert set(map(parse_size, spellings)) == {2 << 30}
    for wrong in ("8", "", "-1G", "lots", "1,5G", "0G"):
        with pytest.raises(ConfigError, match="such as 8G"):
            parse_size(wrong)


@pytest.mark.parametrize(
    ("files", "mebibytes"),
    [
        ({}, 4096),
        ({"proc/self/cgroup": "0::/", "sys/fs/cgroup/memory.max": "max"}, 4096),
        ({"proc/self/cgroup": "0::/a/b", "sys/fs/cgroup/a/memory.max": f"{1 << 30}\n"}, 1024),
        (
            {
                "proc/self/cgroup": "5:cpu:/\n4:memory:/docker/1",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": str(2 << 30),
            },
            2048,
        ),
        (
            {
                "proc/self/limits": f"Max data size  unlimited\nMax address space  {3 << 30}  1",
                "proc/self/status": "VmSize:\t 1310720 kB\nVmRSS:\t 262144 kB",
            },
            2048,
        ),
    ],
)
def test_the_limit_is_the_machines_the_containers_or_the_processes(tmp_path, files, mebibytes):
    for name, text in {"proc/meminfo": "MemTotal:   4194304 kB", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path) == mebibytes << 20
