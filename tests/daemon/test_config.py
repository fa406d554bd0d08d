import sys

import pytest

from spa.runtime.daemon.config import load_config

BASE = {"rules": '["rules.spa"]', "inputs": '["*.log"]'}


@pytest.fixture
def check(spa_cli, tmp_path, monkeypatch):
    monkeypatch.delenv("SPA_HTTP_TOKEN", raising=False)
    (tmp_path / "rules.spa").write_text("match each: [a].")
    (tmp_path / "empty.spa").write_text("")

    def run(**settings):
        lines = [f"{key} = {value}\n" for key, value in (BASE | settings).items() if value]
        (tmp_path / "spa.toml").write_text("".join(lines))
        return spa_cli("serve", "--check", "spa.toml")

    return run


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"output": '["x"]'}, "spa.toml: unknown key `output`; did you mean `outputs`?"),
        (
            {"inputs": '["a", {source = "b", timzone = "UTC"}]'},
            "inputs[2]: unknown key `timzone`; did you mean",
        ),
        ({"inputs": None}, "inputs: this key is needed"),
        ({"inputs": "[]"}, "inputs: it cannot be empty"),
        ({"inputs": "[1]"}, "inputs[1]: it should be text or a table"),
        ({"inputs": '[{source = "a", timezone = "Mars/Base"}]'}, "inputs[1]: unknown time zone"),
        ({"inputs": '[{source = "a", id_field = "id"}]'}, "`id_field` has no meaning for a file"),
        ({"inputs": '["http://0.0.0.0:8080/in"]'}, "from other machines, so it needs a `token`"),
        ({"inputs": '[{source = "http://[::1]:8080", token = "hunter2"}]'}, "a secret is not written here"),
        ({"inputs": '["http://me:hunter2@127.0.0.1:8080"]'}, "is not an address to listen on"),
        ({"inputs": '["syslog://:5514"]'}, "is not an address to listen on, like syslog://127.0.0.1:5514"),
        ({"inputs": '["syslog+tls://127.0.0.1"]'}, "syslog+tls://127.0.0.1:6514 needs `cert_file`"),
        ({"inputs": '[{source = "syslog://localhost", unit = "a"}]'}, "`unit` has no meaning for syslog://"),
        ({"inputs": '[{source = "syslog://localhost", max_message_size = "big"}]'}, "a number of bytes"),
        ({"inputs": '[{source = "journal:", units = "a"}]'}, "did you mean `unit`"),
        ({"inputs": '["journal:", "journal:"]'}, "the journal is named twice"),
        ({"inputs": '[{source = "a", time = "arrival", time_field = "t"}]'}, "cannot go with"),
        ({"inputs": '["kafka://127.0.0.1/a"]'}, "an input is a file, a folder"),
        ({"inputs": '["mqtt://me:hunter2@127.0.0.1/a"]'}, "a password in an address"),
        (
            {"inputs": '[{source = "mqtt://127.0.0.1/a", password = "hunter2"}]'},
            "a secret is not written here",
        ),
        ({"inputs": '[{source = "mqtt://127.0.0.1/a", password = {env = "UNSET_"}}]'}, "UNSET_ is not set"),
        ({"inputs": '[{source = "mqtt://127.0.0.1/a", ca_file = "ca"}]'}, "not encrypted; use mqtts://"),
        ({"inputs": '[{source = "mqtts://127.0.0.1/a", ca_file = "ca"}]'}, "ca: cannot be read"),
        ({"inputs": '[{source = "mqtts://127.0.0.1/a", ca_file = "rules.spa"}]'}, "not a certificate"),
        ({"outputs": '["mqtt://127.0.0.1/a/#"]'}, "cannot hold `+` or `#`"),
        ({"outputs": '["http://me:hunter2@127.0.0.1/"]'}, "cannot hold a user or a password"),
        ({"outputs": '[{target = "x", kinds = ["matches"]}]'}, "outputs[1].kinds[1]: it should be 'match'"),
        ({"inputs": '["a"]', "outputs": '["./a"]'}, "a is both an input and an output"),
        ({"outputs": '"rules.spa"'}, "rules.spa is both a rule file and an output"),
        ({"state": '"rules.spa"'}, "rules.spa: cannot be used as a state folder: it is a file"),
        ({"state": '"."'}, "*.log lies in the state folder"),
        ({"inputs": '[{source = "a", state = "s"}]'}, "inputs[1]: `state` must stand at the top"),
        ({"http": "9464"}, "http: it should be text, in quotes"),
        ({"lateness": '"soon"'}, "lateness: `soon` is not a duration"),
        ({"max_keys": "0"}, "max_keys: it should be greater than 0"),
        ({"http": '"9464"'}, "is not an address like"),
        ({"http": '"0.0.0.0:9464"'}, "needs a token"),
        ({"rules": '["empty.spa"]'}, "these rules hold no query"),
        ({"rules": '["rulez.spa"]'}, "rulez.spa"),
        ({"state": "state"}, "spa.toml:3:9: this is not valid TOML: a text or a duration needs quotes"),
        ({"lateness": "5s"}, "spa.toml:3:13: this is not valid TOML: a text or a duration needs quotes"),
        pytest.param(
            {"outputs": '[{target = "x",\n kinds = "match"}]'},
            "a { table } must stand on one line",
            marks=pytest.mark.skipif(sys.version_info >= (3, 15), reason="TOML 1.1 allows it"),
        ),
        ({"state": '"a"\nstate = "b"'}, "this key is given twice"),
        ({"state": '"a'}, "not valid TOML: Illegal character"),
        ({"outputs": '"."'}, ".: this is a folder"),
        ({"outputs": '{target = "localhost:9093", body = "alertmanager"}'}, "as in http://localhost:9093"),
        ({"http": '"127.0.0.1:81"', "inputs": '"http://127.0.0.1:81/in"'}, "each need a port of their own"),
    ],
)
def test_a_wrong_configuration_names_the_place_and_the_cause(check, settings, message):
    call = check(**settings)
    assert call.code == 2 and message in call.err
    assert "hunter2" not in call.err


def test_checking_starts_nothing(check, tmp_path):
    assert check(outputs='["reports.jsonl"]').code == 0
    assert not (tmp_path / "state").exists() and not (tmp_path / "reports.jsonl").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    text = 'rules = "ssh"\r\nlateness = 2\r\n[[inputs]]\r\nsource = "café.log"\r\n'
    (tmp_path / "spa.toml").write_bytes(text.encode(encoding))
    config = load_config(tmp_path / "spa.toml", "spa.toml")
    assert (config.rules, config.lateness, config.inputs[0].source) == (["ssh"], 2_000_000, "café.log")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('rules = "ssh"\ninputs\xa0= "a"', "spa.toml:2:7: this is not valid TOML: here is a no-break space"),
        ('inputs = [\n\u202f "a"]', "spa.toml:2:1: this is not valid TOML: here is a narrow no-break space"),
        ('rules = "ssh"\u200b', "zero width space (U+200B); remove it"),
        (
            '```toml\nrules = "ssh"\n```',
            "spa.toml:1:1: this is not valid TOML: this line is a Markdown fence",
        ),
        ('rules = "ssh"\n  ```\n', "spa.toml:2:3: this is not valid TOML: this line is a Markdown fence"),
        ("rules = \u201cssh\u201d", "curly quote"),
        ('inputs = "C:\\logs"', "backslash"),
        ("# a\xa0remark\nrules = ssh", "spa.toml:2:9: this is not valid TOML: a text"),
    ],
)
def test_what_came_with_pasted_text_is_named(spa_cli, tmp_path, text, message):
    (tmp_path / "spa.toml").write_text(text, encoding="utf-8")
    assert message in spa_cli("serve", "--check", "spa.toml").err


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    (tmp_path / "spa.toml").write_text('rules = "~/r"\ninputs = "~/*.log"\noutputs = "~/o"\nstate = "~/s"')
    config = load_config(tmp_path / "spa.toml", "spa.toml")
    paths = [*config.rules, config.inputs[0].source, config.outputs[0].target, config.state]
    assert paths == [f"/home/me/{name}" for name in ("r", "*.log", "o", "s")]


@pytest.mark.parametrize(
    ("output", "doubt"),
    [
        ('command = ["echo", "{room}"], queries = "hot", kinds = "clear"', None),
        ('command = ["echo", "{kind}", "{act}"], queries = "hot"', None),
        ('command = ["echo", "{value}"], kinds = "match"', None),
        ('command = ["echo"], kinds = ["match", "clear"]', None),
        ('target = "mqtt://127.0.0.1", topic = "alarms/{query}"', None),
        ('target = "x", queries = "total", kinds = "notice"', None),
        (
            'command = ["echo", "{value}"], kinds = "clear"',
            "`hot` would be rejected: it has no value for {value}",
        ),
        (
            'command = ["echo", "{room}"], queries = "hot"',
            "the same when an alarm of `hot` is raised and when",
        ),
        ('target = "mqtt://127.0.0.1", topic = "a", payload = "OFF"', "give it `kinds`"),
        ('target = "x", queries = "busy", kinds = "match"', "its queries give only `clear` and `count`"),
        ('target = "x", queries = "total"', "it gets nothing: its queries are `quiet`"),
        (
            'target = "x", queries = "busy", labels = {act = "relay"}',
            "none of its `queries` has these `labels`",
        ),
    ],
)
def test_an_output_that_would_not_act_as_meant_gets_a_remark(check, tmp_path, output, doubt):
    (tmp_path / "rules.spa").write_text(
        "match hot: [t{value: > 80}] by room until 1h labels{act: relay}."
        " count busy: [t] every 1m until 5m. count total: [t] metric quiet."
    )
    call = check(inputs='"rules.spa"', outputs=f"[{{{output}}}]")
    *remarks, _ = call.err.splitlines()
    assert (call.code, [doubt in each for each in remarks]) == (0, [True] if doubt else [])


def test_a_check_names_the_inputs_that_have_no_file(check):
    call = check(inputs='["*.spa", "journal", "journal:", "logs/*.log"]')
    assert [line.split("`")[1] for line in call.err.splitlines()[:-1]] == ["journal", "logs/*.log"]
