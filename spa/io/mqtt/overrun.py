"""Notices that publishers outrun spa. A broker then queues what it cannot send, and drops the rest unsaid.

The broker sends only a window of messages that are not yet acknowledged. Its answer to a round trip comes
after all of those, so a round trip counts them, even if they still lie in the kernel. While the window stays
full, more are waiting at the broker.
"""

import math
import time

SMALLEST_WINDOW = 10
"""A broker may keep a small window of its own. When that is full, each count is the same."""
RISKY_MESSAGES = 800
"""So many through a full window may have filled a queue of Mosquitto's usual 1,000."""
RISKY_SECONDS = 10
SECONDS_BETWEEN_NOTICES = 60


class OverrunWatch:
    def __init__(self) -> None:
        self._is_full = False
        self._last_count = self._last_received = self._last_burst = 0
        self._first_message, self._since = 0, 0.0
        self._told_at = -math.inf

    @property
    def is_busy(self) -> bool:
        """Whether the window may be full, so that the next round trip should come soon."""
        return self._last_count >= SMALLEST_WINDOW

    def is_worth_a_notice(
        self, in_flight: int, window: int | None, received: int, had_caught_up: bool
    ) -> bool:
        """Call after each round trip. Under MQTT 3.1.1 no `window` is known.

        A backlog at the start fills the window too, and is given some time.
        """
        now, was_full = time.monotonic(), self._is_full
        is_level = in_flight == self._last_count >= SMALLEST_WINDOW
        self._is_full = in_flight >= (window or RISKY_MESSAGES) or is_level
        self._last_count = in_flight
        if not was_full:
            self._first_message, self._since = received - in_flight, now
        is_many = had_caught_up and received - self._first_message >= RISKY_MESSAGES
        # A burst may fill the window and the queue, and be drained again, between two round trips.
        burst, self._last_received = received - self._last_received if had_caught_up else 0, received
        if window:
            was_burst = burst >= window + RISKY_MESSAGES // 2
        else:  # Mosquitto then empties its queue in growing parts, and a round trip may fall among them.
            was_burst = burst + self._last_burst >= RISKY_MESSAGES
        self._last_burst = burst
        is_risky = was_burst or (self._is_full and (is_many or now - self._since > RISKY_SECONDS))
        if not is_risky or now < self._told_at + SECONDS_BETWEEN_NOTICES:
            return False
        self._told_at = now
        return True
