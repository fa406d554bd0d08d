"""Listeners whose driver is slow, or whose clients hold more than they may."""

import asyncio
import random
import socket
from contextlib import ExitStack, asynccontextmanager

import pytest

from spa.events import Interest
from spa.formats import ReadOptions
from spa.io.http.bodies import BodyReader, HttpRefusal
from spa.io.schemes import make_sources
from spa.io.sources import InputSpec, SourceContext
from spa.language.lines import LineRules
from tests.daemon.senders import connect, post, send_syslog
from tests.io.sending import eventually


@pytest.fixture(autouse=True)
def _small_queue(monkeypatch):
    monkeypatch.setattr("spa.io.queued.MOST_QUEUED_BYTES", 10_000)
    monkeypatch.setattr("spa.io.listening.listener.SWEEP_SECONDS", 0.05)


@asynccontextmanager
async def listening(scheme, **options):
    spec = InputSpec(f"{scheme}://127.0.0.1:0{'/events' * (scheme == 'http')}", ReadOptions(), options)
    [source] = make_sources([spec], SourceContext(LineRules([])))
    try:
        await source.open()
        yield source, source.endpoint.port
    finally:
        await source.close()


def aside(*call):
    return asyncio.ensure_future(asyncio.to_thread(*call))


async def take_until_done(source, sending):
    events = []

    def step():
        events.extend(event for _, batch in source.take(lambda feed: True) for event in batch.events)
        source.acknowledge()
        return sending.done()

    await eventually(step)
    return events


async def test_a_post_is_answered_only_after_the_commit_and_the_next_is_told_to_wait():
    async with listening("http") as (source, port):
        first = aside(post, port, [{"n": 1}] * 2000)
        await eventually(lambda: source.is_full)
        second = await aside(post, port, {"n": 2})
        assert (second.status, second.retry_after) == (429, "1")
        assert source.take(lambda feed: True)[0][1].size == 2000
        assert (await aside(post, port, None, "/", "GET")).status == 404 and not first.done()
        source.acknowledge()
        assert (await first).status == 200


async def test_a_post_that_waits_too_long_is_withdrawn(monkeypatch):
    monkeypatch.setattr("spa.io.http.source.LONGEST_WAIT_SECONDS", 0)
    async with listening("http") as (source, port):
        assert (await aside(post, port, {"n": 1})).status == 503
        assert [batch.size for _, batch in source.take(lambda feed: True)] == [0]


async def test_behind_it_holds_tcp_back_and_counts_the_datagrams_that_it_drops():
    async with listening("syslog") as (source, port):
        sending = aside(send_syslog, port, b"".join(b"<13>%d\n" % n for n in range(20_000)))
        await eventually(lambda: source.is_full)
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.sendto(b"<13>lost", ("127.0.0.1", port))
        await eventually(lambda: source.status()[0].dropped == 1)
        events = await take_until_done(source, sending)
        await sending
    assert [int(event["message"]) for event in events] == list(range(20_000))


async def test_unfinished_messages_share_a_limit_and_the_oldest_makes_room(monkeypatch):
    monkeypatch.setattr("spa.io.listening.clients.MOST_UNFINISHED_BYTES", 0)
    async with listening("syslog", max_message_size=1000) as (source, port):
        with ExitStack() as stack:
            socks = [stack.enter_context(connect(port)) for _ in range(5)]
            for number, sock in enumerate(socks[:4], 1):
                sock.sendall(b"x" * 900)
                await eventually(lambda number=number: source.clients.unfinished_bytes == 900 * number)
            socks[4].sendall(b"x" * 900)
            await eventually(lambda: source.status()[0].dropped == 1)
            with pytest.raises(ConnectionResetError):
                socks[0].recv(1)
            assert source.clients.unfinished_bytes == 3600


@pytest.mark.parametrize("seed", range(5))
def test_a_body_is_read_the_same_whatever_came_before_it(seed):
    chance = random.Random(seed)
    usual = b'{"time":"2026-03-02T08:00:00Z","type":"e","n":1}\n'
    odd = [
        b"\n",
        b'{"n":\n',
        b"words\n",
        b'{"type":"e"}\n',
        b'{"time":"soon"}\n',
        b'{"Records":[{"n":2}]}\n',
        b"{",
    ]

    def outcome(reader, body):
        try:
            batch = reader.read(body, False, LineRules([]), Interest(("n",)))
        except HttpRefusal as refusal:
            return str(refusal)
        return batch.events, batch.times, list(batch.notes)

    used = BodyReader("port", ReadOptions())
    for _ in range(40):
        lines = [usual] * chance.choice([2, 60])
        if chance.random() < 0.4:
            lines.insert(chance.choice([0, 1, len(lines)]), chance.choice(odd))
        body = b"".join(lines).removesuffix(chance.choice([b"", b"\n"]))
        assert outcome(used, body) == outcome(BodyReader("port", ReadOptions()), body)
