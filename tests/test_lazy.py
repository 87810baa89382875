from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from gadgets.lazy import cached_property


def test_two_objects_compute_at_once_and_each_only_once():
    both = Barrier(2, timeout=30)

    class Meeting:
        @cached_property
        def arrival(self):
            return both.wait()

    meetings = [Meeting(), Meeting()]
    with ThreadPoolExecutor(2) as pool:
        arrivals = list(pool.map(lambda meeting: meeting.arrival, meetings))
    assert sorted(arrivals) == [0, 1]
    assert [meeting.arrival for meeting in meetings] == arrivals
