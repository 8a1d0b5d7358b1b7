"""Bounds HTTP connections in number and in time. The buses and the journal need file descriptors too."""

import asyncio

from uvicorn.protocols.http.h11_impl import H11Protocol

MAX_CONNECTIONS = 128
PATIENCE = 15.0
"""Seconds in which a client must read the last answer and send a whole request. An answer may stream for ever."""


class Connection(H11Protocol):
    """uvicorn's own limit counts a silent client against the others, and never closes it."""

    _deadline: asyncio.TimerHandle
    _stall: asyncio.TimerHandle | None = None
    _is_dropped = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._deadline = self.loop.call_later(PATIENCE, self._drop_if_waiting)
        live = [each for each in self.connections if isinstance(each, Connection) and not each._is_dropped]
        if len(live) > MAX_CONNECTIONS:  # the newcomer is among those waiting, and is the last choice
            min((each for each in live if each._is_waiting), key=lambda each: each._deadline.when())._drop_if_waiting()

    def on_response_complete(self) -> None:
        self._deadline.cancel()
        self._deadline = self.loop.call_later(PATIENCE, self._drop_if_waiting)
        super().on_response_complete()

    def pause_writing(self) -> None:
        """A client that has stopped reading would otherwise keep its stream for good."""
        super().pause_writing()
        self._stall = self.loop.call_later(PATIENCE, self.transport.abort)

    def resume_writing(self) -> None:
        if self._stall:
            self._stall.cancel()
        super().resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        if self._stall:
            self._stall.cancel()
        super().connection_lost(exc)

    @property
    def _is_waiting(self) -> bool:
        """Whether the next move is the client's."""
        return self.cycle is None or self.cycle.response_complete or self.cycle.more_body

    def _drop_if_waiting(self) -> None:
        if self._is_waiting:
            self._is_dropped = True
            self.transport.abort()
