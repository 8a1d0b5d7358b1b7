"""No bus waits long for another."""

from headend.buses.turnstile import Turnstile


def test_a_turn_that_is_never_given_back_stops_nobody_and_turns_resume():
    turnstile = Turnstile()
    hung = turnstile.enter()
    while (turn := turnstile.enter()) is None:  # let through beside it, until it is left behind
        pass
    assert turn is not hung
    turn.release()
    assert turnstile.enter() is turn
