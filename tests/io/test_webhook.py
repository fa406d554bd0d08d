import re
import time
from email.utils import formatdate

import pytest

from spa.errors import SpaError, UsageError
from spa.io.http import webhook
from spa.io.http.webhook import WebhookSink
from spa.io.jsonl import encode
from spa.io.sinks import DeliveryError, Outgoing
from tests.broker import PATIENCE, free_port
from tests.io.receiver import receiving
from tests.io.sending import match, send, verify_as_python_3_13
from tests.programs import certificates

REPORTS = [match(number, key={"user": "bob"}) for number in range(2)]
CHATS = ["text", "slack", "discord", "teams"]


@pytest.fixture
def receiver():
    with receiving() as running:
        yield running


def chat_body(service, **fields):
    return WebhookSink("http://127.0.0.1/", body=service).preview(Outgoing(match(**fields)))["body"]


def chat_text(body):
    if "attachments" in body:
        return body["attachments"][0]["content"]["body"][0]["inlines"][0]["text"]
    return body.get("text") or body["content"]


@pytest.mark.parametrize("status", [503, 409])
async def test_a_failure_or_a_conflict_is_tried_again_under_the_same_key(receiver, status):
    receiver.script = [status]
    await send(WebhookSink(receiver.url, token="t0ken"), *REPORTS, patience=PATIENCE)
    assert receiver.accepted == REPORTS
    assert [headers["Idempotency-Key"] for headers in receiver.attempts] == ["id0", "id0", "id1"]
    assert receiver.attempts[0]["Authorization"] == "Bearer t0ken"


async def test_a_conflict_that_never_ends_blocks_nothing_for_good(receiver, monkeypatch):
    monkeypatch.setattr(webhook, "CONFLICT_SECONDS", 0.01)
    receiver.script = [409, 409]
    sink = await send(WebhookSink(receiver.url), *REPORTS, patience=PATIENCE)
    assert (receiver.accepted, sink.rejections.total) == (REPORTS[1:], 1)


async def test_a_rejected_report_holds_up_no_other_and_the_server_says_why(receiver, caplog):
    receiver.script = [413]
    sink = await send(WebhookSink(receiver.url), *REPORTS)
    assert (receiver.accepted, sink.rejections.total) == (REPORTS[1:], 1)
    assert "id0 is dropped: it answered with status 413: not at /hook/…" in caplog.text


@pytest.mark.parametrize(
    ("header", "least", "most"),
    [
        (lambda: "7", 7, 7),
        (lambda: formatdate(time.time() + 120, usegmt=True), 120 - PATIENCE, 120),
        (lambda: time.asctime(time.gmtime(time.time() + 120)), 120 - PATIENCE, 120),
        (lambda: "Sunday, 06-Nov-94 08:49:37 GMT", 0, 0),
        (lambda: "9" * 400, 300, 300),
        (lambda: "soon", 0, 0),
    ],
)
async def test_retry_after_is_honoured_as_seconds_or_as_a_date(receiver, header, least, most):
    receiver.status, receiver.retry_after = 429, header()
    with pytest.raises(DeliveryError) as failure:
        await send(WebhookSink(receiver.url), *REPORTS)
    assert least <= failure.value.retry_after <= most


async def test_nothing_is_sent_before_retry_after(receiver):
    receiver.script, receiver.retry_after, start = [429], "0.5", time.monotonic()
    await send(WebhookSink(receiver.url), *REPORTS, patience=PATIENCE)
    assert time.monotonic() - start >= 0.5 and receiver.accepted == REPORTS


@pytest.mark.parametrize(
    ("status", "cause"), [(None, "no answer|timed out"), (302, "302; redirects"), (401, "401; check `token`")]
)
async def test_silence_a_redirect_or_a_refused_token_is_no_delivery(receiver, status, cause):
    receiver.script = [status]
    with pytest.raises(SpaError, match=cause) as failure:
        await send(WebhookSink(receiver.url, timeout=30 if status else 0.2), *REPORTS)
    assert not receiver.accepted
    assert "s3cret" not in str(failure.value)


async def test_no_server_is_a_clear_error():
    with pytest.raises(SpaError, match="refused"):
        await send(WebhookSink(f"http://127.0.0.1:{free_port()}/"), *REPORTS)


@pytest.mark.parametrize("url", ["http://", "http://me:hunter2@127.0.0.1/", "http://127.0.0.1:hunter2/"])
def test_a_wrong_address_is_refused_without_showing_it(url):
    with pytest.raises(UsageError) as refusal:
        WebhookSink(url)
    assert "hunter2" not in str(refusal.value)


async def test_a_private_authority_is_trusted_when_named_and_a_strict_refusal_has_a_remedy(
    tmp_path, monkeypatch
):
    with receiving(certificates(tmp_path, "critical,keyCertSign")) as receiver:
        with pytest.raises(DeliveryError, match="`ca_file`"):
            await send(WebhookSink(receiver.url), *REPORTS)
        verify_as_python_3_13(monkeypatch)
        await send(WebhookSink(receiver.url, ca_file=str(tmp_path / "ca.pem")), *REPORTS)
        assert receiver.accepted == REPORTS
    with (
        receiving(certificates(tmp_path, key_usage=None)) as receiver,
        pytest.raises(DeliveryError, match="-addext keyUsage="),
    ):
        await send(WebhookSink(receiver.url, ca_file=str(tmp_path / "ca.pem")), *REPORTS)


async def test_a_template_and_headers_take_values_as_text(receiver, caplog):
    user = 'a"}\r\nX-Evil: é{query}'
    template = {"who": "{user}", "n": "{n:json}", "list": ["{Mean:.1f} {usr}", 7]}
    headers = {"X-User": "u={user}", "content-type": "application/vnd.x+json"}
    sink = WebhookSink(receiver.url, template=template, headers=headers, secret_headers={"X-Key": "{k}"})
    report = match(key={"user": user}, values={"Mean": 1.26}, events=[{"n": 3}])
    await send(sink, report)
    assert receiver.accepted == [{"who": user, "n": 3, "list": ["1.3 {usr}", 7]}]
    [got] = receiver.attempts
    assert (got["X-User"], got["X-Evil"], got["X-Key"]) == ('u=a"}%0D%0AX-Evil: %C3%A9{query}', None, "{k}")
    assert got.get_all("Content-Type") == ["application/vnd.x+json"]
    assert "no value for {usr}" in caplog.text
    assert sink.preview(Outgoing(report))["headers"]["X-Key"] == "(secret)"


async def test_a_template_may_be_plain_text(receiver):
    await send(WebhookSink(receiver.url, template="{query} for {user}"), REPORTS[0])
    assert receiver.accepted == ["q for bob"]


async def test_each_chat_service_gets_the_body_that_its_docs_describe(receiver):
    for service in CHATS:
        await send(WebhookSink(receiver.url, body=service), REPORTS[0])
    said = 'match q: {"key":{"user":"bob"}}'
    text, slack, discord, teams = receiver.accepted
    assert text == {"text": said}
    assert slack == {"text": said, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
    assert discord == {"content": said, "allowed_mentions": {"parse": []}, "flags": 4}
    assert receiver.paths[2].endswith("s3cret?wait=true")
    [attachment] = teams["attachments"]
    assert (teams["type"], attachment["contentType"]) == (
        "message",
        "application/vnd.microsoft.card.adaptive",
    )
    assert attachment["content"]["body"] == [
        {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": said}]}
    ]


@pytest.mark.parametrize("service", CHATS)
def test_an_events_text_makes_no_link_or_mention(service):
    words = "https://evil.example/x www.evil.example me@evil.example @everyone [a](b) {{DATE(1)}} 203.0.113.9"
    shown = chat_text(chat_body(service, message=words))
    assert not re.search(r"://|\w\.[a-z]|@\w|\]\(|\{\{", shown)
    assert shown.replace("\u200b", "").replace("\\", "") == f"match q: {words}"
    assert shown.endswith(" 203.0.113.9")


def test_an_events_text_makes_no_markup():
    assert chat_text(chat_body("slack", message="<!here> &")) == "match q: &lt;!here&gt; &amp;"
    assert chat_text(chat_body("discord", message="*a* ||b||\n# c\n- <#1>")) == (
        "match q: \\*a\\* \\|\\|b\\|\\|\n\\# c\n\\- \\<\\#1\\>"
    )


@pytest.mark.parametrize("letter", ["x", "*", "&", "😀", "\x01", "@", "\ud800"])
def test_a_long_message_is_cut_to_each_services_limit(letter):
    slack, discord, teams = (chat_body(service, message=letter * 50_000) for service in CHATS[1:])
    assert 3000 < len(slack["text"].encode("utf-16-le")) / 2 <= 4000
    assert 1500 < len(discord["content"].encode("utf-16-le")) / 2 <= 2000
    assert len(encode(teams)) < 28_000 and chat_text(teams).endswith("…")


@pytest.mark.parametrize(("path", "field"), [("1/t", "content"), ("1/t/slack", "text")])
def test_a_text_body_for_discord_is_one_that_it_takes(path, field):
    sink = WebhookSink(f"https://discord.com/api/webhooks/{path}", body="text")
    assert field in sink.preview(Outgoing(REPORTS[0]))["body"]  # Nothing is sent.
