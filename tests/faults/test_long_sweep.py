"""A bus with more chips than one step polls."""

from types import SimpleNamespace

from headend.buses.poller import CHIPS_IN_A_STEP, Poller
from headend.buses.requests import PollRequest
from headend.chips.driver import Sample, Signal

COUNT = 2 * CHIPS_IN_A_STEP + 3


class Chip:
    config = SimpleNamespace(poll_interval=0.05, lock_after=0, loss_after=0)

    def __init__(self, reads):
        self._reads = reads

    def poll(self):
        self._reads.append(self)
        return 1

    def sample(self):
        return Sample(self.poll(), Signal.GOOD, {}, {})


def test_each_chip_is_polled_once_in_a_sweep_of_several_steps():
    reads, port = [], SimpleNamespace(close=lambda: None)
    poller = Poller(lambda: SimpleNamespace(attach=lambda _: port, check=lambda: None), lambda *_: None, lambda: None)
    requests = [PollRequest(Chip(reads)) for _ in range(COUNT)]
    poller.set_requests(requests, phase=0)
    reads.clear()

    poller.step(due := poller.due)
    assert len(reads) == CHIPS_IN_A_STEP
    poller.set_requests(requests[:-1], phase=0)  # a chip that leaves the config meanwhile is not read again
    while poller.due == due:
        poller.step(due)
    assert reads == [request.driver for request in requests[:-1]]
    assert (poller.polls, poller.lateness) == (COUNT, 0)
