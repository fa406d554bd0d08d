"""What the driver asks of an input.

The driver calls `take`, stores what it got together with `changes`, and only then calls `acknowledge`. A
source that starts again from what `changes` gave therefore loses nothing and repeats nothing. A one-shot run
makes the same calls, and stores nothing.
"""

from collections.abc import Callable, Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any

from spa.deferred import NamedTuple
from spa.events import EventBatch, Interest
from spa.formats import ReadOptions
from spa.io.source_status import SourceStatus
from spa.language.lines import LineRules

if TYPE_CHECKING:
    from spa.io.sinks import Sink

Taken = list[tuple[str, EventBatch]]
"""Batches, each with the name of its feed. A feed keeps its own order, and feeds are merged by time."""
HasRoom = Callable[[str], bool]
"""Whether the merger can hold more of a feed."""


class InputSpec(NamedTuple):
    """One input, as the configuration or the command line names it."""

    address: str
    reading: ReadOptions
    options: Mapping[str, Any] = {}
    """Those that were given, of the ones in its scheme's row."""


class SourceContext:
    """What all the sources of a run share. A reload changes `line_rules` and `interest`."""

    def __init__(
        self,
        line_rules: LineRules,
        interest: Interest | None = None,
        outputs: Sequence[str] = (),
        *,
        sinks: Sequence["Sink"] = (),
        positions: Callable[[str], Mapping[str, Any]] | None = None,
        follow: bool = True,
        wake: Callable[[], None] = lambda: None,
    ) -> None:
        self.line_rules = line_rules
        self.interest = interest
        self.outputs = outputs
        """The paths and addresses that the run writes to, and so must never read."""
        self.sinks = sinks
        """Those that serve them, where an address alone does not say what is written."""
        self.is_durable = positions is not None
        """Whether this is the daemon, which stores positions, and waits for an input that is away."""
        self.stored = positions or (lambda key: {})
        """The positions that the source with this key last gave."""
        self.follow = follow
        """Whether an input that has an end is to wait there for more."""
        self.wake = wake
        """Tells the driver that there is something to take."""
        self.halt: str | None = None
        """Why nothing is being taken, such as a full disk."""


class Source:
    """An input. Making one checks its options and touches nothing. It is closed even if `open` failed."""

    key = ""
    """The prefix of its positions in the state. It must stay the same from start to start."""
    is_file = False
    """Whether its feeds are logs, in which one event far ahead of its neighbours is a wrong date."""
    ended = False
    """Whether it will never give anything again."""

    async def open(self) -> None:
        """Raises `SpaError` if it cannot be used."""

    def take(self, has_room: HasRoom) -> Taken:
        """What is new. An event without a time of its own has None, and the driver dates it."""
        raise NotImplementedError

    def changes(self) -> dict[str, Any]:
        """The positions that have moved since the last call, as JSON data; None for one that is dropped."""
        return {}

    def acknowledge(self) -> None:
        """All that has been taken is stored."""

    def rest(self) -> Taken:
        """The run is stopping: what has been received, and would not come again."""
        return []

    async def close(self) -> None:
        return

    @property
    def owes_acknowledgement(self) -> bool:
        """Whether a sender is waiting for the next commit."""
        return False

    @property
    def behind(self) -> Set[str]:
        """Its feeds that have older events to come, and for which the others must wait."""
        return frozenset()

    @property
    def caught_up(self) -> bool:
        """Whether its silence means that nothing is happening. Only then does time pass without events."""
        return not self.behind

    @property
    def unread_bytes(self) -> int:
        """How much it could give at once."""
        return 0

    def status(self) -> list[SourceStatus]:
        return []
