"""Reports to a real broker that refuses, dawdles or speaks WebSockets, and the connection beneath."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress

import pytest

from spa.io.mqtt import connection
from spa.io.mqtt.address import Access, parse_input
from spa.io.mqtt.sink import MqttSink
from spa.io.sinks import DeliveryError
from tests.broker import PATIENCE, Broker, free_port, need_mosquitto
from tests.io.sending import eventually, match, send, verify_as_python_3_13
from tests.programs import certificates

HUGE = "x" * 5000


async def received_from(broker, sink, *reports, patience=0):
    """All that the broker passed on: a last message marks the end."""
    with broker.subscription("#") as received:
        await send(sink, *reports, patience=patience)
        broker.publish("spa/match/q", "end")
        await eventually(lambda: received and received[-1][1] == b"end")
    return received[:-1]


def parsed(received):
    return [json.loads(payload) for _, payload in received]


@asynccontextmanager
async def relay(broker, meddle):
    """Stands before the broker. `meddle(data, to_broker)` may wait, or cut the connection with False."""

    async def pump(reader, writer, to_broker):
        with suppress(OSError):
            while (data := await reader.read(65536)) and await meddle(data, to_broker) is not False:
                writer.write(data)
        writer.close()

    async def serve(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", broker.port)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(pump(reader, far_writer, True), pump(far_reader, writer, False))

    server = await asyncio.start_server(serve, "127.0.0.1")
    try:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}/spa"
    finally:
        server.close()


def is_greeting_in_5(data):
    return data[0] == 0x10 and b"MQTT\x05" in data


async def test_reports_go_in_order_to_their_kind_and_query(broker):
    reports = [*(match(n, "a/+#") for n in range(450)), {"kind": "notice", "id": "x", "code": "gap"}]
    received = await received_from(broker, MqttSink(broker.url("out/")), *reports)
    assert parsed(received) == reports
    assert [topic for topic, _ in received[449:]] == ["out/match/a%2F%2B%23", "out/notice/gap"]


@pytest.mark.parametrize(
    ("limit", "protocol"),
    [("message_size_limit 2000", "5"), ("max_packet_size 2000", "5"), ("max_packet_size 2000", "3.1.1")],
)
async def test_a_report_that_is_too_large_is_trimmed_or_rejected_and_no_other_repeats(
    tmp_path, caplog, monkeypatch, limit, protocol
):
    monkeypatch.setattr("spa.io.mqtt.sink.SOUND_SECONDS", 0)
    reports = [match(number) for number in range(202)]
    reports[19]["events"], reports[100]["message"] = [HUGE], HUGE
    with Broker(tmp_path, limit) as broker:
        sink = MqttSink(broker.url("spa"), access=Access(protocol=protocol))
        received = await received_from(broker, sink, *reports)
    assert parsed(received) == [*reports[:19], reports[19] | {"events": []}, *reports[20:100], *reports[101:]]
    assert sink.rejections.total == 1
    assert "id19 went without its events" in caplog.text
    assert "id100 is dropped: the broker refused it at spa/match/q" in caplog.text


async def test_a_denied_topic_is_rejected_and_no_other_repeats(tmp_path, caplog):
    (tmp_path / "acl").write_text("topic readwrite spa/match/q\n")
    reports = [match(number, "x" if number % 50 == 19 else "q", events=[{}]) for number in range(202)]
    with Broker(tmp_path, f"acl_file {tmp_path / 'acl'}") as broker:
        sink = MqttSink(broker.url("spa"))
        received = await received_from(broker, sink, *reports)
    assert parsed(received) == [report for report in reports if report["query"] == "q"]
    assert sink.rejections.total == 4
    assert "id19 is dropped: the broker refused it at spa/match/x: Not authorized" in caplog.text


async def test_a_lost_connection_repeats_only_what_was_not_acknowledged(broker):
    cuts = [False]

    async def cut_once(data, to_broker):
        return cuts.pop() if to_broker and b'"id250"' in data and cuts else None

    reports = [match(number) for number in range(100, 290)]
    async with relay(broker, cut_once) as url:
        received = parsed(await received_from(broker, MqttSink(url), *reports))
    assert not cuts and list({report["id"]: report for report in received}.values()) == reports
    assert len(received) <= len(reports) + 20  # Mosquitto's window


async def test_a_connection_that_breaks_on_everything_rejects_nothing(broker):
    async def cut_all_but_greetings(data, to_broker):
        return not to_broker or data[0] == 0x10

    async with relay(broker, cut_all_but_greetings) as url:
        sink = MqttSink(url)
        with pytest.raises(DeliveryError, match="cannot publish"):
            await send(sink, match())
    assert sink.rejections.total == 0


async def test_a_broker_without_retained_messages_is_a_problem_and_no_rejection(tmp_path):
    with Broker(tmp_path, "retain_available false") as broker, pytest.raises(DeliveryError, match="retained"):
        await send(MqttSink(broker.url("spa"), retain=True), match())


async def test_a_slow_broker_is_not_taken_for_an_old_one(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "PROBE_SECONDS", 0.3)
    (tmp_path / "acl").write_text("topic read #\n")

    async def slow_connack(data, to_broker):
        await asyncio.sleep(0.8 if data[0] == 0x20 else 0)

    with Broker(tmp_path, f"acl_file {tmp_path / 'acl'}") as broker:
        async with relay(broker, slow_connack) as url:
            sink = await send(MqttSink(url), *map(match, range(2)))
    assert (sink.rejections.total, sink.changes) == (2, {"speaks_5": True})


@pytest.mark.parametrize("silent", [True, False])
async def test_a_fall_to_3_1_1_is_logged_and_never_made_from_a_broker_that_has_spoken_5(
    broker, monkeypatch, caplog, silent
):
    need_mosquitto()
    monkeypatch.setattr(connection, "PROBE_SECONDS", 0.05)
    monkeypatch.setattr(connection, "speaks_5", {})

    async def only_3_1_1(data, to_broker):
        if is_greeting_in_5(data):
            return await asyncio.sleep(PATIENCE if silent else 0, False)

    async with relay(broker, only_3_1_1) as url:
        assert len(await received_from(broker, MqttSink(url), match())) == 1
        assert "so 3.1.1 is used" in caplog.text
        monkeypatch.setattr(connection, "ANSWER_SECONDS", 0.3)
        sink = MqttSink(url)
        sink.resume({"speaks_5": True})
        with pytest.raises(DeliveryError, match="cannot connect"):
            await send(sink, match())


async def test_a_topic_and_a_payload_of_ones_own_take_values_as_text(tmp_path, caplog):
    rooms = ["hall", "a/+/#", "$SYS", 'say "hi"', None]
    with Broker(tmp_path, "log_type all") as broker:
        settings = {
            "topic": "{room}/set",
            "payload": '{"at": "{room}", "to": {level}}',
            "client_id": "relay-7",
        }
        sink = MqttSink(broker.url(""), retain=True, **settings)
        reports = [match(key={"room": room}, events=[{"level": 0}]) for room in rooms]
        received = await received_from(broker, sink, *reports)
        with broker.subscription("hall/set") as retained:
            await eventually(lambda: retained)
        assert "PUBLISH from relay-7" in broker.log.read_text()
    assert [topic for topic, _ in received] == ["hall/set", "a%2F%2B%2F%23/set", "%24SYS/set", 'say "hi"/set']
    assert parsed(received) == [{"at": room, "to": 0} for room in rooms[:4]]
    assert "is dropped: it has no value for {room}" in caplog.text


@pytest.mark.parametrize("scheme", ["mqtt+ws", "mqtt+wss"])
@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_websockets_carry_messages_both_ways(tmp_path, scheme, protocol):
    port, tls, access = free_port(), [], Access(protocol=protocol)
    if scheme == "mqtt+wss":
        certificates(tmp_path)
        tls = [f"certfile {tmp_path}/server.pem", f"keyfile {tmp_path}/server.key"]
        access = Access(protocol=protocol, ca_file=str(tmp_path / "ca.pem"))
    reports, url, received = (
        [*map(match, range(50)), match(message=HUGE * 3)],
        f"{scheme}://127.0.0.1:{port}/a",
        [],
    )
    with Broker(tmp_path, websockets=(port, *tls)):
        link = await connection.connect(
            parse_input(url)[0],
            access,
            "reader",
            receive=lambda link, message: (received.append(message.payload), link.acknowledge([message.mid])),
        )
        await link.subscribe("a/#", retained=True)
        await send(MqttSink(url, access=access), *reports)
        await eventually(lambda: len(received) == len(reports))
        await link.close()
    assert list(map(json.loads, received)) == reports


async def test_a_websocket_asks_for_its_path_and_names_it_when_refused():
    asked = []

    async def refuse(reader, writer):
        asked.append(await reader.readline())
        writer.write(b"HTTP/1.1 404 Not Found\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(refuse, "127.0.0.1") as server:
        url = f"mqtt+ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/a"
        with pytest.raises(DeliveryError, match="`path`"):
            await send(MqttSink(url, access=Access(path="/ws?x=1")), match())
    assert asked == [b"GET /ws?x=1 HTTP/1.1\r\n"]


async def test_a_ca_without_key_usage_is_refused_with_the_remedy(tmp_path, monkeypatch):
    certificates(tmp_path, key_usage=None)
    verify_as_python_3_13(monkeypatch)
    port, files = free_port(), [f"certfile {tmp_path}/server.pem", f"keyfile {tmp_path}/server.key"]
    sink = MqttSink(f"mqtts://127.0.0.1:{port}/a", access=Access(ca_file=str(tmp_path / "ca.pem")))
    with Broker(tmp_path, f"listener {port} 127.0.0.1", *files), pytest.raises(DeliveryError) as failure:
        await send(sink, match())
    assert "key usage" in failure.value.cause and "-addext keyUsage=" in failure.value.remedy
