"""What a Python programmer would write for tallies.spa. Prints the two totals."""

import sys

from orjson import dumps, loads


def totals(path):
    bursts = disks = 0
    previous = None
    with open(path, "rb") as lines:
        for line in lines:
            kind = loads(line)["type"]
            if kind == "cpu_failure":
                if previous == "net_failure":
                    bursts += 1
            elif kind == "disk_failure":
                disks += 1
            previous = kind
    return {"Bursts": bursts, "Disks": disks}


print(dumps(totals(sys.argv[1])).decode())
