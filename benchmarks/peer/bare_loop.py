"""It does the reads, and nothing else. Arguments: DEV INTERVAL BUSES, which lists the arguments of each bus in JSON."""

import json
import sys
import time

from status_read import Bus, DecodedBus

dev, interval = sys.argv[1], float(sys.argv[2])
buses = [(DecodedBus if "enable" in each else Bus)(dev, **each) for each in json.loads(sys.argv[3])]
due = time.monotonic()
while True:
    for bus in buses:
        for select in range(bus.selects):
            bus.status(select)
    due = max(due + interval, time.monotonic() - interval)
    time.sleep(max(0, due - time.monotonic()))
