import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from gadgets.compute.cores import CORE_COUNT, keep_to_one_core, map_on_cores, share_with_helper
from gadgets.stream.runner import THREAD_PREFIX


def cores_of_a_new_thread(name, first=lambda: None):
    with ThreadPoolExecutor(1, name) as thread:
        return thread.submit(lambda: first() or torch.get_num_threads()).result()


def test_only_a_gadgets_own_thread_is_kept_to_one_core():
    assert cores_of_a_new_thread(THREAD_PREFIX, keep_to_one_core) == 1
    assert cores_of_a_new_thread("user") == CORE_COUNT
    assert cores_of_a_new_thread("user", keep_to_one_core) == CORE_COUNT


def test_lone_tasks_share_one_team_and_others_get_a_core_each():
    def where(_):
        return threading.get_ident(), torch.get_num_threads()

    assert {cores for _, cores in map_on_cores(where, range(8), spread=True)} == {1}
    [(_, cores)] = {next(map_on_cores(where, [0], spread=True)) for _ in range(8)}
    assert cores == CORE_COUNT


def test_a_scan_that_takes_every_core_does_not_hold_up_another():
    begun, done = threading.Barrier(CORE_COUNT + 1), threading.Event()

    def endless(_):
        begun.wait(60)
        return done.wait(60)

    with ThreadPoolExecutor(1) as thread:
        greedy = thread.submit(list, map_on_cores(endless, range(CORE_COUNT), False, "greedy"))
        begun.wait(60)
        assert list(map_on_cores(abs, [-1, -2], False, "ordinary")) == [1, 2]
        done.set()
        assert all(greedy.result())


def test_the_helpers_work_and_its_errors_arrive():
    done = []
    share_with_helper(done.append, range(5))
    assert sorted(done) == list(range(5))
    with pytest.raises(ZeroDivisionError):
        share_with_helper(lambda item: 1 / item, [1, 0])
