"""What the checks that take whole operations have in common. Linearizability has a runner of its own."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from spa.automata.model import Model
from spa.deferred import NamedTuple
from spa.events import Record
from spa.history.operations import Operation

if TYPE_CHECKING:
    from spa.automata.storing import Packer, Unpacker

OUT_OF_BUDGET = "give it a --timeout to use in full, or raise --max-attempts"


class Malformed(Exception):
    """An operation does not have the form that the check needs. Its text is the cause."""


class Breach(NamedTuple):
    """A violation, before it is a report."""

    reason: str
    message: str
    record: Record | None
    evidence: dict[str, Any] | None = None
    expected: Sequence[str] = ()
    operation: Operation | None = None
    """Where the record is one event of an operation: `say` reads the whole."""
    hint: str = ""
    """A last line for the message, on a likely slip in the query. It is no part of the id."""


class Caveat(NamedTuple):
    """A notice. One that `leaves_doubt` keeps the verdict from being `valid`."""

    code: str
    message: str
    leaves_doubt: bool = True


Findings = Iterator[Breach | Caveat]


def unknown_operation(operation: Operation, model: Model) -> Caveat:
    """Nothing is known of what it does, so whatever comes after it can be neither explained nor blamed."""
    _, asked, _, source, line = operation.invocation
    known = ", ".join(f"`{name}`" for name in sorted(model.query.needs.types))
    return Caveat("unknown_operation", f"{source}:{line}: the model names {known}, and never `{asked['f']}`")


class OperationCheck:
    """Checks one key's operations."""

    def take(self, operation: Operation) -> None:
        """Operations come in the order in which they ended, and those that never did come last."""
        raise NotImplementedError

    def review(self, in_flight: Iterable[Operation], is_live: bool) -> Findings:
        """What is certain already. An input that `is_live` may never end, so nothing should wait for that."""
        return iter(())

    def finish(self, is_whole: bool) -> Findings:
        """The rest. Unless the history `is_whole`, the input was cut short, and more might have come."""
        raise NotImplementedError

    def key_count(self) -> int:
        return 1

    def results(self) -> dict[str, dict[str, Any]]:
        """After `finish`: tables of counts or truth values, for the verdict."""
        return {}

    def save(self) -> Iterator[Any]:
        """Rows of JSON data, or functions that make one from a Packer."""
        raise NotImplementedError

    def load(self, row: Any, unpacker: "Unpacker") -> None:
        raise NotImplementedError


def packed(row: Any, packer: "Packer") -> Any:
    return row(packer) if callable(row) else row
