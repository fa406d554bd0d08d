"""The daemon reads a table's file again, and a crash changes no report."""

RULES = """
table allowed: "allowed.txt".
table fleet: "fleet.csv" by device emit expected.
table seen: [login] by user.

match strangers: [login{not user: in allowed}] by site having count() >= 3.
match first: [login{not user: in seen}].
match installed: [expected] -> [beat] by device.
"""


def replace(server, name, text):
    """As a careful tool does, and then waits until the daemon has taken it."""
    before = server.log.count(f"{name} was read again")
    server.replace(name, text)
    server.wait(lambda: server.log.count(f"{name} was read again") > before, name)


def started(daemon, name):
    server = daemon(RULES, name)
    (server.folder / "allowed.txt").write_text("kim\n")
    (server.folder / "fleet.csv").write_text("device\npump\n")
    return server.start()


class Story:
    """Events are dated far apart, so that the clock which runs on in silence never passes the next."""

    def __init__(self, server):
        self.server, self.count = server, 0

    def tell(self, *events):
        for event in events:
            self.count += 1
            fields = (
                {"type": "beat", "device": event[1:]} if event[0] == "!" else {"type": "login", "user": event}
            )
            self.server.write({"time": 1_700_000_000 + 3600 * self.count, "site": "a", **fields})
        self.server.wait_for_events(self.count)


def test_a_daemon_that_is_killed_after_a_table_has_changed_reports_as_an_undisturbed_one(daemon):
    def story(name, is_killed):
        server = started(daemon, name)
        told = Story(server)
        told.tell("kim", "lee")
        replace(server, "allowed.txt", "lee\n")
        replace(server, "fleet.csv", "device\npump\nfan\n")
        told.tell("kim", "lee", "lee", "!pump")
        if is_killed:
            server.kill()
            (server.folder / "allowed.txt").write_text("kim\nlee\n")
            server.start()
        else:
            replace(server, "allowed.txt", "kim\nlee\n")
        told.tell("kim", "ana", "!fan", "!pump")
        return server.reports()

    calm, killed = story("calm", False), story("killed", True)
    assert [(each["query"], each["end"]["line"]) for each in calm] == [
        *(("first", line) for line in (1, 2)),
        ("installed", 6),
        ("strangers", 8),
        ("first", 8),
        ("installed", 9),
    ]
    assert [event["time"] % 100_000 // 3600 for event in calm[3]["events"]] == [2, 3, 8]
    # The added row's event is dated by a clock that runs on in silence, so its time differs from run to run.
    assert killed[:-1] == calm[:-1] and killed[-1]["end"] == calm[-1]["end"]


def test_a_broken_or_missing_file_keeps_the_old_rows(daemon):
    server = started(daemon, "daemon")
    server.replace("fleet.csv", "name\nfan\n")
    (server.folder / "allowed.txt").unlink()
    said = " ".join(each["message"] for each in server.wait_for_reports(2, "notice"))
    assert (
        "has no field `device`" in said and "allowed.txt cannot be read" in said and "old rows stay" in said
    )
    told = Story(server)
    told.tell("kim", "kim", "kim", "!pump")
    assert [each["query"] for each in server.reports("match")] == ["first", "installed"]
    replace(server, "allowed.txt", "")
    told.tell("kim", "kim", "kim")
    assert server.reports("match")[-1]["query"] == "strangers"
