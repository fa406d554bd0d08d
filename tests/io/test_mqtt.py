"""The MQTT source and sink against a real broker. A crash is a new source on what was stored."""

import asyncio
import gc
import gzip
import subprocess
from contextlib import asynccontextmanager
from itertools import pairwise

import orjson
import pytest

from spa.errors import InputError
from spa.formats import ReadOptions
from spa.io.mqtt import source as mqtt
from spa.io.mqtt.address import Access
from spa.io.mqtt.overrun import OverrunWatch
from spa.io.mqtt.sink import MqttSink
from spa.io.sources import InputSpec, SourceContext
from spa.language.lines import LineRules
from tests.broker import MOSQUITTO, Broker, free_port, need_mosquitto
from tests.io.sending import eventually, match, send
from tests.programs import certificates

both_protocols = pytest.mark.parametrize("protocol", ["5", "3.1.1"] if MOSQUITTO else ["3.1.1"])


class Taker:
    """Does with a source what the daemon does, one stage at a time."""

    def __init__(self, *urls, sinks=(), **options):
        self._inputs, self._sinks = [InputSpec(url, ReadOptions(), options) for url in urls], sinks
        self.stored, self.events, self.notes, self.unreadable = {}, [], [], []

    @property
    def numbers(self):
        return [event["n"] for event in self.events]

    @asynccontextmanager
    async def running(self, durable=True):
        stored = {key: value for key, value in self.stored.items() if value is not None}
        context = SourceContext(
            LineRules([]), None, sinks=self._sinks, positions=(lambda key: stored) if durable else None
        )
        [self.source] = mqtt.sources(self._inputs, context)
        try:
            await self.source.open()
            await eventually(lambda: self.source.status()[0].ready)
            self.store()
            yield self
        finally:
            await self.source.close()

    def store(self):
        for _, batch in self.source.take(lambda feed: True):
            self.events += batch.events
            self.notes += batch.notes
            self.unreadable += batch.unreadable
        self.stored |= orjson.loads(orjson.dumps(self.source.changes()))

    async def take_until(self, condition, acknowledge=True):
        def step():
            self.store()
            if acknowledge:
                self.source.acknowledge()
            return condition()

        await eventually(step)

    async def take_through(self, broker, topic="a/b"):
        """All that was published before now: a last message marks the end."""
        await self.take_until(lambda: self.source.caught_up)
        await asyncio.to_thread(broker.publish, topic, {"n": "end"})
        await self.take_until(lambda: self.events and self.events[-1].get("n") == "end")
        self.events.pop()


def numbered(count):
    return [{"n": number} for number in range(count)]


@both_protocols
async def test_a_payload_holds_one_event_an_array_or_lines(broker, protocol):
    async with Taker(broker.url("a/#"), protocol=protocol).running() as taker:
        broker.publish("a/door", {"n": 0}, [{"n": 1}, {"n": 2, "type": "own"}], '{"n":3}\n{"n":4}', "")
        await taker.take_through(broker)
    assert taker.numbers == [0, 1, 2, 3, 4]
    assert [event["type"] for event in taker.events] == ["door", "door", "own", "door", "door"]
    assert {event["topic"] for event in taker.events} == {"a/door"}


async def test_small_payloads_that_unpack_to_many_events_are_taken_a_few_at_a_time(broker, monkeypatch):
    monkeypatch.setattr("spa.io.queued.EVENTS_PER_TAKE", 1000)
    payload = gzip.compress(b'{"n":0}\n' * 600)
    async with Taker(broker.url("a/#")).running() as taker:
        broker.publish("a/b", *[payload] * 5)
        await eventually(lambda: taker.source.unread_bytes == 5 * len(payload))
        taker.store()
    assert len(taker.events) == 1200


@both_protocols
async def test_messages_leave_no_garbage_whose_collection_would_stall_input(broker, protocol):
    async with Taker(broker.url("a/#"), protocol=protocol).running() as taker:
        broker.publish("a/b", {"n": 0}, "21.5")  # The first of each kind import modules, which leaves some.
        await taker.take_until(lambda: len(taker.events) == 2)
        broker.publish("a/b", *numbered(250), *["21.5"] * 250)
        gc.collect()
        gc.disable()
        try:
            await taker.take_until(lambda: len(taker.events) == 502)
            # Only the youngest generation, since what earlier tests left may take several collections.
            assert gc.collect(0) < 250
        finally:
            gc.enable()


@both_protocols
async def test_what_was_received_but_not_stored_comes_again(broker, protocol):
    need_mosquitto()
    async with Taker(broker.url("a/#"), protocol=protocol).running() as taker:
        broker.publish("a/b", *numbered(5))
        await eventually(lambda: taker.source.status()[0].unread_bytes == 5 * len('{"n":0}'))
        assert len(taker.source.take(lambda feed: True)[0][1].events) == 5
    async with taker.running():
        await taker.take_through(broker)
    assert taker.numbers == list(range(5))


@both_protocols
async def test_what_was_stored_but_not_acknowledged_is_not_counted_twice(tmp_path, protocol):
    with Broker(tmp_path, "log_type all", persistent=True) as broker:
        async with Taker(broker.url("a/#"), protocol=protocol).running() as taker:
            broker.publish("a/b", *[{"n": 7}] * 5)
            await taker.take_until(lambda: len(taker.events) == 5, acknowledge=False)
        broker.publish("a/b", {"n": 7})
        async with taker.running():
            await taker.take_until(lambda: len(taker.events) >= 6, acknowledge=False)
        broker.restart()
        async with taker.running():
            await taker.take_through(broker)
            await taker.take_until(
                lambda: not any(v for k, v in taker.stored.items() if k.startswith("receipts"))
            )
        assert broker.log.read_text().count("(d1, q1") >= 11
    assert (taker.numbers, taker.notes) == ([7] * 6, [])


@both_protocols
async def test_a_window_of_twenty_and_unreadable_payloads_stall_nothing(tmp_path, protocol):
    with Broker(tmp_path, "max_inflight_messages 20") as broker:
        async with Taker(broker.url("a/#"), protocol=protocol).running() as taker:
            broker.publish("a/b", *['{"n": broken'] * 50, *numbered(300))
            await taker.take_through(broker)
        async with taker.running():
            await taker.take_through(broker)
    assert (taker.numbers, len(taker.unreadable)) == (list(range(300)), 50)


@both_protocols
@pytest.mark.parametrize("persistent", [True, False])
async def test_after_a_broker_restart_it_subscribes_again_and_tells_of_a_lost_queue(
    tmp_path, persistent, protocol
):
    with Broker(tmp_path, persistent=persistent) as broker:
        async with Taker(broker.url("a/#"), protocol=protocol).running() as taker:
            broker.stop()
            await eventually(lambda: not taker.source.status()[0].ready)
            assert not taker.source.caught_up
            broker.start()
            await taker.take_through(broker)
    assert [code for code, _ in taker.notes] == ([] if persistent else ["gap"])


@both_protocols
async def test_a_retained_message_counts_once_however_often_it_reconnects(broker, protocol):
    need_mosquitto()
    broker.publish("a/state", {"n": 1}, retain=True)
    taker = Taker(broker.url("a/#"), protocol=protocol)
    async with taker.running():
        await taker.take_until(lambda: taker.events, acknowledge=False)
    async with taker.running():
        await taker.take_through(broker)
        broker.publish("a/state", {"n": 2}, retain=True)
        await taker.take_through(broker)
    for _ in range(3):
        async with taker.running():
            await taker.take_through(broker)
    assert taker.numbers == [1, 2]


@both_protocols
@pytest.mark.parametrize("filters", [("a/#", "a/b"), ("a/+", "+/b")])
async def test_overlapping_filters_give_one_event_and_equal_payloads_two(broker, filters, protocol):
    async with Taker(*map(broker.url, filters), protocol=protocol).running() as taker:
        broker.publish_all([("a/b", {"n": 1}), ("x/y", {"n": 9}), ("a/b", {"n": 2}), ("a/b", {"n": 2})])
        await taker.take_through(broker)
    assert taker.numbers == [1, 2, 2]


@pytest.mark.parametrize(("retained", "events"), [(True, [(1, True), (2, None)]), (False, [(2, None)])])
async def test_a_retained_message_is_marked_or_passed_over(broker, retained, events):
    broker.publish("a/state", {"n": 1}, retain=True)
    async with Taker(broker.url("a/#"), retained=retained).running() as taker:
        await taker.take_until(lambda: taker.source.caught_up)
        broker.publish("a/state", {"n": 2}, retain=True)
        await taker.take_through(broker)
    assert [(event["n"], event.get("retained")) for event in taker.events] == events


async def test_a_message_that_fits_no_filter_is_counted_with_a_notice(broker):
    need_mosquitto()
    earlier, taker = Taker(broker.url("old")), Taker(broker.url("a/#"))
    async with earlier.running():
        earlier.store()
    broker.publish("old", {"n": 1})
    taker.stored = earlier.stored
    async with taker.running():
        await taker.take_through(broker)
        await taker.take_until(lambda: taker.notes)
        assert taker.source.status()[0].dropped == 1
    assert taker.events == [] and "'old' fits no filter" in taker.notes[0][1]


@both_protocols
async def test_publishers_that_outrun_it_cause_a_notice_and_a_small_burst_does_not(tmp_path, protocol):
    with Broker(tmp_path, "max_queued_messages 1000") as broker:
        async with Taker(broker.url("a/#"), protocol=protocol).running() as taker:
            await taker.take_until(lambda: taker.source.caught_up)
            broker.publish("a/b", *numbered(200))
            await taker.take_through(broker)
            assert taker.notes == []
            flood = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-t", "a/b", "-q", "1", "-l"]
            subprocess.run(flood, input=b"{}\n" * 4000, check=True)
            await taker.take_until(lambda: taker.notes)
    [(code, message)] = taker.notes
    assert code == "overrun" and "max_queued_messages" in message


@pytest.mark.parametrize("answered_at", [[1040], [20, 1040], [420, 1040], [20, 420, 1040]])
def test_a_full_queue_is_noticed_wherever_a_round_trip_cuts_it(answered_at):
    """Under MQTT 3.1.1, Mosquitto sends 20 messages, then 400 for their acknowledgements, then the rest."""
    watch = OverrunWatch()
    told = [watch.is_worth_a_notice(b - a, None, b, True) for a, b in pairwise([0, *answered_at])]
    assert told.count(True) == 1


async def test_an_id_field_removes_a_publishers_duplicates_across_restarts(broker):
    taker = Taker(broker.url("a/#"), id_field="meta.id")
    for _ in range(2):
        async with taker.running():
            broker.publish("a/b", [{"n": 1, "meta": {"id": 1}}, {"n": 2, "meta": {"id": "1"}}] * 2, {"n": 3})
            await taker.take_through(broker)
    assert taker.numbers == [1, 2, 3, 3]


async def test_a_broker_that_has_stopped_answering_is_not_taken_for_a_quiet_one(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "SILENT_SECONDS", 0.05)
    async with Taker(broker.url("a/#")).running() as taker:
        await eventually(lambda: taker.source.caught_up)
        with broker.frozen():
            await eventually(lambda: not taker.source.caught_up)
            assert taker.source.status()[0].ready
        await eventually(lambda: taker.source.caught_up)


async def test_a_flood_at_qos_0_waits_in_the_broker(broker, monkeypatch):
    need_mosquitto()
    monkeypatch.setattr(mqtt, "MOST_WAITING", 50)
    async with Taker(broker.url("a/#")).running() as taker:
        await asyncio.to_thread(broker.publish, "a/b", *numbered(2000), qos=0)
        await eventually(
            lambda: taker.source.status()[0].unread_bytes == len(b"".join(map(orjson.dumps, numbered(50))))
        )
        await asyncio.sleep(0.1)
        taker.store()
        assert len(taker.events) == 50
        await taker.take_until(lambda: len(taker.events) == 2000)
    assert taker.numbers == list(range(2000))


@both_protocols
@pytest.mark.parametrize(
    ("settings", "topic"),
    [
        ({}, "a/out/match/q"),
        ({"topic": "{query}/set"}, "a/out/q/set"),
        ({"topic": "{query}/set", "payload": {"n": "{id}"}}, "a/out/q/set"),
        ({"payload": '{"n": "{id}", "m": {id}}'}, "a/out/match/q"),
    ],
)
async def test_an_outputs_messages_do_not_come_back_and_anothers_do(broker, protocol, settings, topic):
    sink = MqttSink(f"mqtt://localhost:{broker.port}/a/out", **settings)
    async with Taker(broker.url("a/#"), sinks=[sink], protocol=protocol).running() as taker:
        await send(sink, match())
        broker.publish(topic, {"n": 1, "by": "hand"})
        await taker.take_through(broker)
    assert taker.numbers == [1]


@pytest.mark.parametrize("answer", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9, b"\x20\x02\x00\x63"])
async def test_a_server_that_is_no_broker_is_a_clear_error(answer, caplog):
    async def serve(reader, writer):
        await reader.read(1)
        writer.write(answer)
        writer.close()

    gc.collect()  # What earlier tests left may log as it goes.
    caplog.clear()
    async with await asyncio.start_server(serve, "127.0.0.1") as server:
        with pytest.raises(InputError, match="cannot subscribe"):
            async with Taker(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/a").running(
                durable=False
            ):
                pass
    gc.collect()
    assert caplog.text == ""


async def test_no_broker_is_a_clear_error():
    with pytest.raises(InputError, match=r"mqtt://127.0.0.1:\d+/a: cannot subscribe: .*refused"):
        async with Taker(f"mqtt://127.0.0.1:{free_port()}/a").running(durable=False):
            pass


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker that wants TLS and a client certificate on a second port."""
    need_mosquitto()
    folder = certificates(tmp_path_factory.mktemp("tls"))
    port = free_port()
    files = [f"cafile {folder}/ca.pem", f"certfile {folder}/server.pem", f"keyfile {folder}/server.key"]
    with Broker(folder, f"listener {port} 127.0.0.1", *files, "require_certificate true") as broker:
        names = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
        yield broker, port, {key: str(folder / name) for key, name in names.items()}


@both_protocols
async def test_tls_with_a_client_certificate(secured, protocol):
    broker, port, files = secured
    async with Taker(f"mqtts://127.0.0.1:{port}/a/#", protocol=protocol, **files).running() as taker:
        broker.publish("a/b", *numbered(600), {"n": 600, "long": "x" * 300_000})
        await taker.take_through(broker)
    assert taker.numbers == list(range(601))


@pytest.mark.parametrize(
    ("host", "without", "cause"),
    [
        ("127.0.0.1", ["ca_file"], "certificate verify failed"),
        ("localhost", [], "Hostname mismatch"),
        ("127.0.0.1", ["cert_file", "key_file"], "certificate"),
    ],
)
async def test_tls_refuses_what_it_cannot_verify(secured, host, without, cause):
    _, port, files = secured
    with pytest.raises(InputError, match=cause):
        async with Taker(
            f"mqtts://{host}:{port}/a/#", **{k: v for k, v in files.items() if k not in without}
        ).running(durable=False):
            pass


@both_protocols
async def test_a_password_comes_from_a_file_and_is_never_shown(tmp_path, monkeypatch, protocol):
    need_mosquitto()
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "me", "hunter2"], check=True)
    (tmp_path / "secret").write_text("hunter2\r\n")
    monkeypatch.setenv("SPA_MQTT_PASSWORD_FILE", str(tmp_path / "secret"))
    with Broker(tmp_path, "allow_anonymous false", f"password_file {tmp_path / 'users'}") as broker:
        url, password = f"mqtt://me@127.0.0.1:{broker.port}/a", Access.from_environment().password
        async with Taker(url, password=password, protocol=protocol).running() as taker:
            assert taker.source.status()[0].ready
        with pytest.raises(InputError, match="Not authorized") as refusal:
            async with Taker(url, password="hunter3", protocol=protocol).running(durable=False):
                pass
    assert "hunter" not in f"{refusal.value} {Access.from_environment()} {taker.stored}"
