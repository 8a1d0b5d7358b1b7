"""The floor: it does the reads, and nothing else. Arguments: DEV BUSES SELECTS INTERVAL."""

import sys
import time

from status_read import Bus

dev, count, selects, interval = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4])
buses = [Bus(dev, number, selects) for number in range(count)]
due = time.monotonic()
while True:
    for bus in buses:
        for select in range(selects):
            bus.status(select)
    due = max(due + interval, time.monotonic() - interval)
    time.sleep(max(0, due - time.monotonic()))
