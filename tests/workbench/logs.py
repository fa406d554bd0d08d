"""Made-up logs in the styles of common programs. Each line comes with the number of its true template."""

import re
from datetime import datetime, timedelta
from random import Random

STYLES = {
    "java": (
        "{iso},{ms} {level} [{thread}] ",
        [
            "com.shop.web.Auth - User {user} logged in from {ip}",
            "com.shop.web.Auth - User {user} logged out",
            "com.shop.order.Orders - Order {n} created for customer {user} with {small} items",
            "com.shop.order.Orders - Order {n} paid in {small}ms",
            "com.shop.order.Orders - Order {n} shipped to {city}",
            "com.shop.order.Orders - Order {n} cancelled",
            "com.shop.db.Pool - Connection to {ip}:{port} timed out after {small} seconds",
            "com.shop.cache.Cache - Cache hit for key {hex}",
            "com.shop.cache.Cache - Cache miss for key {hex}",
            "com.shop.web.Search - Customer searched for {prose}",
        ],
    ),
    "storage": (
        "{day} {clock} {small} INFO ",
        [
            "dfs.DataNode$PacketResponder: PacketResponder {small} for block blk_{big} terminating",
            "dfs.DataNode$DataXceiver: Receiving block blk_{big} src: /{ip}:{port} dest: /{ip}:{port}",
            "dfs.DataNode$PacketResponder: Received block blk_{big} of size {n} from /{ip}",
            "dfs.DataBlockScanner: Verification succeeded for blk_{big}",
            "dfs.FSDataset: Deleting block blk_{big} file /mnt/data/{small}/blk_{big}",
        ],
    ),
    "mail": (
        "{syslog} mx postfix/smtpd[{n}]: ",
        [
            "connect from {host}[{ip}]",
            "disconnect from {host}[{ip}] ehlo={small} quit=1 commands={small}",
            "{HEX}: client={host}[{ip}]",
            "{HEX}: from=<{user}@{host}>, size={n}, nrcpt=1 (queue active)",
            "{HEX}: to=<{user}@{host}>, relay={host}[{ip}]:25, delay={real}, status=sent (250 OK)",
            "{HEX}: removed",
            "warning: {host}[{ip}]: SASL LOGIN authentication failed: {prose}",
        ],
    ),
    "web": (
        "[{ctime}] ",
        [
            "[error] [client {ip}] Directory index forbidden by rule: /var/www/{user}/",
            "[error] [client {ip}] File does not exist: /var/www/{hex}.html",
            "[notice] jk2_init() Found child {n} in scoreboard slot {small}",
            "[notice] workerEnv.init() ok /etc/httpd/conf/workers2.properties",
            "[error] mod_jk child workerEnv in error state {small}",
        ],
    ),
    "bare": (
        "",
        [
            "{user} joined the room",
            "{user} left the room",
            "job {uuid} started on worker-{small}",
            "job {uuid} finished on worker-{small} in {real}s",
            'request "{prose}" took {n} ms',
            "link to {ipv6} is down",
            "link to {ipv6} is up",
            "disk usage at {small}% on /dev/sda{small}",
        ],
    ),
}
USERS = "alice bob carol dave erin frank grace heidi ivan judy".split()  # noqa: SIM905
NOUNS = "red wool socks lamp table green tea kettle garden hose blue paint oak shelf cheap boots".split()  # noqa: SIM905


def lines(style, count, seed=0):
    random = Random(seed)
    number, pick = random.randint, random.choice
    makers = {
        "ms": lambda: f"{number(0, 999):03}",
        "level": lambda: pick(["INFO", "INFO", "WARN", "DEBUG"]),
        "thread": lambda: pick(["main", f"pool-1-thread-{number(1, 8)}"]),
        "user": lambda: pick(USERS),
        "city": lambda: pick(["Oslo", "Lima", "Cairo", "Quito", "Perth", "Kyoto"]),
        "ip": lambda: f"10.{number(0, 255)}.{number(0, 255)}.{number(1, 254)}",
        "ipv6": lambda: f"2001:db8::{number(1, 65535):x}",
        "host": lambda: pick(["unknown", f"mail{number(1, 30)}.example.org", "smtp.example.com"]),
        "port": lambda: number(1024, 65535),
        "n": lambda: number(1, 99999),
        "small": lambda: number(1, 99),
        "big": lambda: number(-(2**62), 2**62),
        "real": lambda: round(random.random() * 9, 2),
        "hex": lambda: f"{random.getrandbits(48):012x}",
        "HEX": lambda: f"{random.getrandbits(40):010X}",
        "uuid": lambda: "-".join(f"{random.getrandbits(4 * n):0{n}x}" for n in (8, 4, 4, 4, 12)),
        "prose": lambda: " ".join(random.sample(NOUNS, number(1, 5))),
        "iso": lambda: f"{time:%Y-%m-%d %H:%M:%S}",
        "syslog": lambda: f"{time:%b} {time.day:2} {time:%H:%M:%S}",
        "ctime": lambda: time.ctime(),
        "day": lambda: f"{time:%y%m%d}",
        "clock": lambda: f"{time:%H%M%S}",
    }
    header, templates = STYLES[style]
    for index in range(count):
        time = datetime(2025, 3, 8) + timedelta(minutes=7 * index)
        kind = random.randrange(len(templates))
        yield kind, re.sub(r"\{(\w+)\}", lambda hole: str(makers[hole[1]]()), header + templates[kind])
