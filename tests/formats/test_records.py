"""What a record holds: its envelope, its lines, its header and its marks."""

import json
from pathlib import Path

import pytest

from spa.errors import UsageError
from spa.formats import ReadOptions, decoder
from spa.formats.messages import decode_message
from spa.language.lines import LineRules
from tests.formats.reading import Reading, check_any_input, line_rules, read, scanned_lines
from tests.formats.samples import ENVELOPES, INNER, NINE, jsonl


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr(decoder, "SAMPLE_SIZE", 300)


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_a_record_inside_another_gives_its_fields(envelope, small_sample):
    wrap = ENVELOPES[envelope]
    for name, text in INNER.items():
        [event] = read(wrap(text), year=2025).events
        assert event.get("user") == "kim", name
        assert event["message"].endswith(text), name
    lines = [wrap(text).splitlines()[-1] for plain in INNER.values() for text in ["up"] * 9 + [plain]]
    data = "\n".join([*wrap("up").splitlines()[:-1], *lines, ""]).encode()
    scanned_lines(data, ["user", "message"], year=2025)


def test_the_envelope_keeps_its_own_fields_and_time():
    inner = '{"type":"paid","host":"x","time":5,"message":"done 7"}'
    reading = read(f"Mar  3 09:00:00 h app: {inner}\n", year=2025)
    assert (reading.types, reading.stamps) == (["paid"], [NINE])
    assert reading.events[0].items() >= {"host": "h", "message": inner}.items()
    assert reading.events[0]["inner"] == {"host": "x", "time": 5, "message": "done 7"}
    assert read(f"Mar  3 09:00:00 h app: {inner}\n", rules=line_rules(done="done <n:int>")).column("n") == [7]


def test_json_that_prose_quotes_gives_no_type():
    [event] = read('Mar  3 09:00:00 h sshd[1]: Invalid user {"type":"accepted"}\n').events
    assert event["type"] == "line"


def test_a_rule_that_found_the_envelope_still_does(spa_cli):
    Path("in.log").write_text('Mar  3 09:00:00 h app: {"type":"login"}\nMar  3 09:00:01 h app: other\n')
    Path("in.jsonl").write_text(jsonl({"time": NINE, "message": "up"}))
    Path("r.spa").write_text(
        'line up: "up". count a: [line]. count b: [login]. count c: [event]. count d: [up].'
    )
    counts = {
        each["query"]: each["count"]
        for each in spa_cli("run", "r.spa", "in.log", "in.jsonl").reports
        if "count" in each
    }
    assert counts == {"a": 2, "b": 1, "c": 1, "d": 1}


def test_line_rules_read_the_named_field():
    data = jsonl({"type": "log", "kube": {"log": "up 3"}}, {"type": "log", "kube": {"log": "other"}})
    reading = read(data, rules=line_rules(up="up <n:int>"), message_field="kube.log")
    assert (reading.types, reading.column("n")) == (["up", "log"], [3, None])
    assert read(jsonl({"type": "log", "message": "up 3"}), rules=line_rules(up="up <n:int>")).types == ["log"]


@pytest.mark.parametrize("name", ["alerts", "logEvents", "results"])
def test_an_object_around_a_list(name):
    wrapper = {"site": "oslo", name: [{"startsAt": NINE, "n": 1}, {"startsAt": NINE, "n": 2, "site": "rome"}]}
    reading = read(json.dumps(wrapper))
    assert (reading.column("site"), reading.stamps) == (["oslo", "rome"], [NINE] * 2)


def test_explode():
    outer = {"time": NINE, "type": "report", "device": "m2"}
    data = jsonl(
        {**outer, "body": {"readings": [{"v": 1, "t": 1740992460}, {"v": 2, "event": "alarm"}], "unit": "C"}},
        {**outer, "body": {"readings": []}},
        {**outer, "body": {"readings": [7]}},
        outer,
    )
    reading = read(data, explode="body.readings")
    assert (reading.lines, reading.types) == ([1, 1, 3, 4], ["report", "alarm", "report", "report"])
    assert reading.stamps == ["2025-03-03T09:01:00Z", NINE, NINE, NINE]
    assert reading.events[1].items() >= {"device": "m2", "v": 2, "body": {"unit": "C"}}.items()
    assert reading.events[2]["body.readings"] == 7
    assert read(f'{NINE} {{"xs":[{{"v":1}},{{"v":2}}]}}\n', explode="xs").column("v") == [1, 2]


def payload(data, **options):
    return Reading().take([decode_message(data, "a/meter", ReadOptions(**options), LineRules())])


def test_payloads_are_read_as_files_are():
    assert payload(b'{"Time":"2025-03-03T09:00:00","time":0.2}').stamps == [NINE]
    assert payload(b'{"id":1,"data":[{"ts":5},{"ts":6}]}').column("id") == [1, 1]
    assert payload(b'{"id":1,"forecast":[{"ts":5},{"ts":6}]}').column("id") == [1]
    assert payload(b'{"id":1,"xs":[{},{}]}', explode="xs").types == ["meter"] * 2
    assert payload(b'{"type":"a ","sim":89014103211118510721}\0').events[0]["sim"] == "89014103211118510721"
    assert payload(b"ON\0").column("value") == payload(b"\x1b[1mON\x1b[0m").column("value") == ["ON"]
    assert payload(b"on,kim", columns=["type", "user"]).events == [
        {"type": "on", "user": "kim", "topic": "a/meter"}
    ]


def test_a_decoder_of_ones_own(tmp_path):
    module = tmp_path / "meter.py"
    module.write_text("def read(data):\n    return [{'v': 100 // byte, 'raw': data} for byte in data]\n")
    name = f"{module}:read"
    assert (
        payload(b"\x01\x02", decoder=name).column("v")
        == read(b"\x01\x02", 1, decoder=name).column("v")
        == [100, 50]
    )
    assert payload(b"\x01", decoder=name).events == [
        {"type": "meter", "v": 100, "raw": "01", "topic": "a/meter"}
    ]
    assert "raised ZeroDivisionError" in payload(b"\0", decoder=name).unreadable[0][1]
    with pytest.raises(UsageError, match="no function `reed`; it has read"):
        payload(b"", decoder=f"{module}:reed")


BODY = ["SELECT *", "", "", "FROM t WHERE at > '2020-01-01 00:00:00'", "2020-01-01", "00:00:05 in all"]


@pytest.mark.parametrize("name", ["syslog", "a time", "a label and a time", "docker", "cri"])
def test_lines_without_a_date_belong_to_the_record_before(name, small_sample):
    wrap, inner = ENVELOPES[name], name in ("docker", "cri")
    bare = wrap if inner else ENVELOPES["a label"] if "label" in name else "{}\n".format
    start = "2025-03-03 09:00:00 " * inner
    data = wrap(start + "slow:") + "".join(map(bare, [*BODY, ""])) + wrap(start + "next")
    reading = read(data)
    assert (reading.lines, reading.unreadable) == ([1, 9], [])
    assert reading.events[0]["message"].replace("web-1  | ", "").endswith("\n".join(["slow:", *BODY]))
    check_any_input(data.encode() * 3, 11, 400)


def test_a_line_that_a_rule_describes_stays_an_event():
    data = "2025-03-03 09:00:00 starting\nReady on 80\n"
    assert read(data).lines == [1]
    assert read(data, rules=line_rules(ready="Ready on <port>")).types == ["line", "ready"]


def test_blank_lines_in_a_containers_trace():
    trace = ["Traceback (most recent call last):", '  File "a.py", line 1', "KeyError: 1", ""]
    trace += ["During handling of the above exception, another exception occurred:", "", *trace[:3]]
    reading = read("".join(map(ENVELOPES["docker"], [*trace, "next"])))
    assert reading.column("message") == ["\n".join(trace), "next"]


def test_a_cut_line_is_joined_across_the_other_stream(small_sample):
    pieces = [
        ("stderr", "a"),
        ("stdout", "x"),
        ("stderr", "b"),
        ("stdout", "y\n"),
        ("stdout", "z\n"),
        ("stderr", "c\n"),
    ]
    data = jsonl(*({"log": text, "stream": stream, "time": NINE} for stream, text in pieces * 3))
    assert read(data).column("message") == ["abc", "xy", "z"] * 3
    for cut in range(300, len(data), 50):
        check_any_input(data.encode(), 60, cut)


@pytest.mark.parametrize(
    "data",
    [
        "\x1b[36mtype\x1b[0m=a \x1b[36muser\x1b[0m=\x1b[1;31mkim\x1b[m\x1b[K\n",
        'type=a user="\\x1b[31mkim\\x1b[0m"\n',
        "\x1b[1mtype,user\x1b[0m\na,\x1b[38;5;1mkim\x1b[0m\n",
        '{\x1b[34m"type"\x1b[0m:"a","\\u001b[1muser":"\\u001B[31mkim\\u0000"}\n',
        '[\n{"type":"\\u001b[32ma\\u001b[0m","user":"kim"}]',
        "type=a user=kim\0\n",
        "user,type\nkim\0,a\n",
        'type=" a\xa0" user=kim\n',
        "' a'{user: kim}.\n",
    ],
)
def test_what_nobody_can_see_parts_nothing(data):
    assert read(data).events == [{"type": "a", "user": "kim"}]


def test_colours_in_syslog_and_the_journal():
    assert read("Mar  3 09:00:00 h a: #033[31mdown#033[0m#000\n").column("message") == ["down"]
    assert read(ENVELOPES["journal"](list(b"\x1b[31mdown\x1b[0m"))).column("message") == ["down"]


@pytest.mark.parametrize(
    "data",
    [
        "type,user\na,kim\nuser,n,type\nlee,1,b\n",
        "type,user\na,kim\nuser,type\nlee,b\n",
        "type;user\na;kim\n\nType;user;n\nb;lee;1\n",
        "#fields\ttype\tuser\na\tkim\n#close\tx\n#fields\tn\ttype\tuser\n1\tb\tlee\n",
        "type n user\na 1 kim\ntype m n user\nb 1 2 lee\n",
    ],
)
def test_a_header_that_changes(data, small_sample):
    reading = read(data)
    assert (reading.types, reading.column("user"), reading.unreadable) == (["a", "b"], ["kim", "lee"], [])
    longer = "".join(line * (1 if "user" in line else 80) for line in data.splitlines(keepends=True)).encode()
    check_any_input(longer, 13, len(longer) - 50)
    scanned_lines(longer, ["user"])


@pytest.mark.parametrize(
    "data",
    [
        "#Fields: time user n\n5 - 1\n",
        "#unset_field\tnone\n#fields\tts\tuser\tn\n5\tnone\t1\n",
        "time\tuser\tn\n5\t\\N\t1\n",
        "+------+------+---+\n| time | user | n |\n+------+------+---+\n|    5 | NULL | 1 |\n",
        "time user n\n5 - 1\n",
        "type=LOGIN msg=audit(5.0:1): user=? n=1\n",
    ],
)
def test_a_formats_mark_for_no_value(data):
    [event] = read(data).events
    assert ("user" not in event, event["n"]) == (True, "1")


def test_columns_name_a_table_without_a_header():
    for data in (
        f"{NINE},a,kim\n",
        f"{NINE}; a; kim\n",
        f"{NINE} a kim\n",
        f"time\ttype\tuser\n{NINE}\ta\tkim\n",
    ):
        reading = read(data, columns=["time", "type", "user"])
        assert (reading.stamps, reading.types, reading.column("user")) == ([NINE], ["a"], ["kim"]), data
    assert read(jsonl({"type": "a"}), columns=["n"]).types == ["a"]


def test_prose_is_no_table():
    assert read("starting the server\nworker 1 ready\nworker 2 ready\n").format == "text"


@pytest.mark.parametrize("number", [2**64, -(2**63) - 1, 10**40 + 1])
def test_long_integers_stay_exact(number):
    data = jsonl({"a": [number], "b": 2**64 - 1, "c": f"x {number}", "d": 0.1})
    assert read(data).events == [
        {"type": "event", "a": [str(number)], "b": 2**64 - 1, "c": f"x {number}", "d": 0.1}
    ]
    assert read(f"[\n{data}]").column("a") == [[str(number)]]


def test_a_repeated_parameter_keeps_all_its_values():
    [event] = read(f'<30>1 {NINE} h a - - [origin ip="a" ip="b" n="1"][origin ip="c"] up\n').events
    assert event["data"] == {"origin": {"ip": ["a", "b", "c"], "n": "1"}}


def test_a_journal_entry_without_its_message():
    [(_, text)] = read(ENVELOPES["journal"](None)).notes
    assert "--all" in text


@pytest.mark.parametrize(
    ("end", "seconds"), [(" 0.125", 0.125), (' "-" rt=1.5 x=2', 1.5), (" 2500", 0.0025), (' "0.5"', None)]
)
def test_the_time_that_a_request_took(end, seconds, small_sample):
    line = INNER["access"] + ' "-" "curl/8"' + end + "\n"
    assert read(line).column("request_time") == [seconds]
    scanned_lines(line.encode() * 20, ["request_time"])


@pytest.mark.parametrize("pattern", ["[login]{2}", "first([login]), [login]"])
def test_an_empty_key_is_absent(pattern, spa_cli):
    Path("in.csv").write_text("type,user,ip\nlogin,,\nlogin,,\nlogin,,a\nlogin,a,\n")
    assert spa_cli("count", f"{pattern} by user", "in.csv").reports == []
    assert [each["key"] for each in spa_cli("count", f"{pattern} by (user ; ip)", "in.csv").reports] == [
        {"user": "a"}
    ]


def test_a_firewalls_pairs_behind_a_relays_header():
    assert read('Mar  3 09:00:00 fw1 date=2025-03-03 action="deny"\n').column("action") == ["deny"]
