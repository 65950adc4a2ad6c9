"""The events that no client waits for. While the disk fails, they keep their order and are tried again."""

import logging
from collections import deque
from collections.abc import Callable, Sequence

from ..control import messages as m
from ..model.errors import InputError
from .store import Unavailable

MOST_WAITING = 1000
log = logging.getLogger(__name__)


class Inbox:
    def __init__(self, handle: Callable[[m.Event], None], record: Callable[[str, str], None]) -> None:
        self._handle, self._record = handle, record
        self._waiting: deque[m.Event] = deque()

    def report(self, event: m.Event) -> None:
        if len(self._waiting) >= MOST_WAITING:
            self._waiting.popleft()
        self._waiting.append(event)
        self._hand_over()

    def tick(self) -> None:
        if not self._waiting:
            self._waiting.append(m.Tick())
        self._hand_over()

    def put_back(self, events: Sequence[m.Event]) -> None:
        """They were handled, but what they changed could not be stored."""
        self._waiting.extendleft(reversed(events))

    def _hand_over(self) -> None:
        while self._waiting:
            event = self._waiting.popleft()
            later = len(self._waiting)
            try:
                self._handle(event)
            except Unavailable:
                self._waiting.insert(len(self._waiting) - later, event)  # Behind those that were just put back.
                return
            except InputError as error:
                self._record("a driver's report was ignored", str(error))
            except Exception:
                log.exception("the controller failed on %s", type(event).__name__)
