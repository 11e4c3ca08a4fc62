"""How old a value is when a client receives it."""

import heapq
import random
import time
from contextlib import ExitStack
from statistics import mean, median, quantiles

from rig import LINES
from measure import plant, print_table, verdict
from polling import BUS, HEATERS
from raw_client import RawClient, read_pdu

# Each device's first measurement: its function and address on the device.
FIRST = {"shimaden-pac46": (3, 0x100), "smc-hrl": (4, 0x30), "rk-ssa": (3, 17),
         "sinclair": (3, 118), "yamato-type-v": (4, 100)}
STAMPS_PER_MS, STAMP_RANGE = 10, 30000
WARM_UP_SCANS, SECONDS = 5, 30


def age_ms(client, device, count):
    """The simulator puts the time at which it got the request into the register."""
    function, address = FIRST[device["driver"]]
    reply = client.ask(read_pdu(address, count, function), unit=device["unit"])
    now = time.clock_gettime(time.CLOCK_BOOTTIME) * 1000 * STAMPS_PER_MS
    assert reply[0] == function
    return (now - int.from_bytes(reply[2:4], "big")) % STAMP_RANGE / STAMPS_PER_MS


def scan(rig, clients, period, jitter, count):
    """Each client scans all devices. Returns their ages, and the simulator's mark at the start."""
    devices = rig.config["devices"]
    ages = {device["name"]: [] for device in devices}
    start = time.monotonic() + WARM_UP_SCANS * period + 1
    mark = None
    with ExitStack() as stack:
        sockets = [stack.enter_context(RawClient(rig.gateway.port)) for _ in range(clients)]
        grids = [time.monotonic() + random.uniform(0, period) for _ in sockets]
        queue = sorted((grid, n) for n, grid in enumerate(grids))
        while (due := heapq.heappop(queue))[0] < start + SECONDS:
            at, n = due
            time.sleep(max(0, at - time.monotonic()))
            for device in devices:
                age = age_ms(sockets[n], device, count)
                if mark is not None:
                    ages[device["name"]].append(age)
            if mark is None and at >= start:
                mark = rig.sim.mark()
            grids[n] += period
            heapq.heappush(queue, (grids[n] + random.uniform(-jitter, jitter), n))
    return ages, mark


def exchange_ms(rig, device):
    """Just after its reply, a value is one exchange old. So is the youngest that a rush sees."""
    with RawClient(rig.gateway.port) as client:
        ages, end = [], time.monotonic() + 1.5
        while time.monotonic() < end:
            ages.append(age_ms(client, device, 1))
            time.sleep(0.0001)
    return median(new for old, new in zip(ages, ages[1:]) if new < old)


def work(title, specs, target, clients=1, period=1.0, jitter=0.0, count=10, most_polls=None):
    with plant(specs) as rig:
        devices = rig.config["devices"]
        for device in devices:
            rig.sim.control(device["name"], "stamp", FIRST[device["driver"]][1])
        rig.start()
        ages, mark = scan(rig, clients, period, jitter, count)
        first = devices[0]
        polls = sum(request.address == FIRST[first["driver"]][1]
                    for request in rig.sim.requests(first["name"], mark))
        exchanges = {device["name"]: exchange_ms(rig, device) for device in devices}
    per_scan = polls / len(ages[first["name"]])
    alike = len({device["driver"] for device in devices}) == 1
    for names in [list(ages)] if alike else [[name] for name in ages]:
        values = [age for name in names for age in ages[name]]
        exchange = mean(exchanges[name] for name in names)
        met = mean(values) <= target * exchange and per_scan <= (most_polls or per_scan)
        yield [title + ("" if alike else f": {names[0]}"), f"{exchange:.1f}",
               f"{mean(values):.1f}", f"{quantiles(values, n=100, method='inclusive')[-1]:.1f}",
               f"{mean(values) / exchange:.2f}", f"{per_scan:.2f}" if most_polls else "",
               f"{target}: {verdict(met)}"]


def freshness():
    heater = [LINES["heater"]]
    works = [work(f"One client, every {ms} ms", heater, 1.5, period=ms / 1000, jitter=0.005,
                  most_polls=1.2) for ms in (100, 250, 700, 1000)]
    works += [work("16 clients, every 250 ms", heater, 2.2, clients=16, period=0.25),
              work("Five devices, every second", LINES.values(), 2, count=1),
              work(f"{len(HEATERS)} PAC46s on one line, every 250 ms", [BUS], 3, period=0.25)]
    print_table("The age of a value", ["Work", "Exchange ms", "Mean age ms", "p99 ms",
                                       "Mean, in exchanges", "Polls a scan", "Target"],
                [row for rows in works for row in rows])
