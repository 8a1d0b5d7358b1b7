"""No bus waits long for another."""

from headend.buses.sweep_lock import SweepLock


def test_a_turn_that_is_never_given_back_stops_nobody_and_turns_resume():
    sweep_lock = SweepLock()
    hung = sweep_lock.enter()
    while (turn := sweep_lock.enter()) is None:  # let through beside it, until it is left behind
        pass
    assert turn is not hung
    turn.release()
    assert sweep_lock.enter() is turn
