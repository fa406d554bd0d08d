"""sequence.spa in Flink SQL. Prints the user and the `n` of each match's last event, as JSON Lines.

usage: flink_sequence.py FILE.jsonl        (needs apache-flink and Java)
"""

import sys
import tempfile
from pathlib import Path

from pyflink.common import Configuration
from pyflink.table import EnvironmentSettings, TableEnvironment

ADDRESSES = (
    "jobmanager.bind-host",
    "jobmanager.rpc.address",
    "rest.address",
    "rest.bind-address",
    "taskmanager.bind-host",
    "taskmanager.host",
)

EVENTS = """
CREATE TABLE events (
  `time` TIMESTAMP_LTZ(3), `type` STRING, `user` STRING, n BIGINT,
  WATERMARK FOR `time` AS `time`
) WITH (
  'connector' = 'filesystem', 'path' = '{}', 'format' = 'json', 'json.timestamp-format.standard' = 'ISO-8601'
)
"""
MATCHES = """
CREATE TABLE found (`user` STRING, n BIGINT)
WITH ('connector' = 'filesystem', 'path' = '{}', 'format' = 'json')
"""
# Flink's window leaves its end out and spa's takes it in, hence the extra millisecond.
QUERY = """
INSERT INTO found
SELECT `user`, last_n FROM (SELECT * FROM events WHERE `type` IN ('login_failed', 'login_ok'))
MATCH_RECOGNIZE (
  PARTITION BY `user` ORDER BY `time`
  MEASURES OK.n AS last_n
  ONE ROW PER MATCH AFTER MATCH SKIP PAST LAST ROW
  PATTERN (FAILED{3} OK) WITHIN INTERVAL '60.001' SECOND(2, 3)
  DEFINE FAILED AS FAILED.`type` = 'login_failed', OK AS OK.`type` = 'login_ok'
)
"""

configuration = Configuration()
configuration.set_string("parallelism.default", "1")
for name in ADDRESSES:
    configuration.set_string(name, "127.0.0.1")
settings = EnvironmentSettings.new_instance().in_streaming_mode().with_configuration(configuration).build()
tables = TableEnvironment.create(settings)
with tempfile.TemporaryDirectory() as folder:
    tables.execute_sql(EVENTS.format(str(Path(sys.argv[1]).resolve()).replace("'", "''")))
    tables.execute_sql(MATCHES.format(folder))
    tables.execute_sql(QUERY).wait()
    for part in Path(folder).glob("part-*"):
        sys.stdout.write(part.read_text())
