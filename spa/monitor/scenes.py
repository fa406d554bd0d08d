"""What `pos` and `no_prior` need to know of each key's past."""

from typing import Any

from spa.automata.running import NO_SCENE, Scene
from spa.automata.storing import Packer, Unpacker
from spa.events import Micros
from spa.monitor.keys import Key, KeyTable
from spa.monitor.outbox import FOREVER
from spa.monitor.records import Record
from spa.monitor.runner import Runner


class KeyScene(Scene):
    __slots__ = ("due",)

    def __init__(self) -> None:
        super().__init__()
        self.due = FOREVER


class Scenes:
    def __init__(self, runner: Runner) -> None:
        needs = runner.query.needs
        self.table: KeyTable[KeyScene] = KeyTable(
            runner.settings.max_keys, lambda key, _: runner.evicted_key(key, None)
        )
        self._counts_events = needs.position
        self._reach = None if needs.position else needs.prior_reach
        self._tests = [(test, runner.automaton.event_test(test)) for test in needs.priors]

    @staticmethod
    def if_needed(runner: Runner) -> "Scenes | None":
        return Scenes(runner) if runner.query.needs.position or runner.query.needs.priors else None

    def of(self, key: Key) -> Scene:
        scene = self.table.slots.get(key)
        if scene is None and self._counts_events:
            self.table.add(key, scene := KeyScene())
        return scene or NO_SCENE

    def count(self, scene: Scene) -> None:
        """Call just before an event is stepped."""
        if self._counts_events:
            scene.position += 1

    def note(self, key: Key, record: Record) -> None:
        """Call just after, since an event is not prior to itself."""
        _, event, time, _, _ = record
        for test, matches in self._tests:
            if matches(event, time):
                scene = self.table.slots.get(key)
                if scene is None:
                    self.table.add(key, scene := KeyScene())
                scene.priors[test] = time
                self._schedule(key, scene)

    def _schedule(self, key: Key, scene: KeyScene) -> None:
        if self._reach is not None and scene.due == FOREVER:
            self.table.schedule(key, scene, max(scene.priors.values()) + self._reach)

    def advance(self, time: Micros) -> None:
        while found := self.table.pop_due(time):
            due, key, scene = found
            if max(scene.priors.values()) + (self._reach or 0) <= due:
                del self.table.slots[key]
            else:
                self._schedule(key, scene)

    def save(self, packer: Packer) -> Any:
        return [
            packer.pack((key, each.position, tuple(each.priors.items())))
            for key, each in self.table.slots.items()
        ]

    def load(self, data: Any, unpacker: Unpacker) -> None:
        for key, position, priors in map(unpacker.unpack, data):
            scene = self.table.slots[key] = KeyScene()
            scene.position, scene.priors = position, dict(priors)
            self._schedule(key, scene)
