"""How well a serial line is used."""

import random
import time
from statistics import median

from gateway import wait_until
from measure import plant, print_table, verdict
from raw_client import RawClient, write_pdu

HEATERS = ["h1", "h2", "h3"]
BUS = "bus,pty,rtu,19200,8N1," + ",".join(
    f"{name}=shimaden-pac46@{n}" for n, name in enumerate(HEATERS, 1))
CHARACTER_MS, REPLY_DELAY_MS, GAP_MS = 10 / 19.2, 20, 3


def exchange_ms(reply_bytes):
    return (8 + reply_bytes) * CHARACTER_MS + REPLY_DELAY_MS + GAP_MS


def saturate(rig):
    for device in rig.config["devices"]:
        device["poll_ms"] = 0
    return rig.start()


def per_second(rig, names, counter, seconds):
    def total():
        return sum(rig.sim.stats(name)[counter] for name in names), time.monotonic()
    first, start = total()
    time.sleep(seconds)
    last, end = total()
    return (last - first) / (end - start)


def write_excess_ms(gateway):
    """Each write arrives at a random moment. Its own exchanges: a read, the write, a read-back."""
    allowed = exchange_ms(25) + exchange_ms(7) + exchange_ms(8) + exchange_ms(7) - GAP_MS
    with RawClient(gateway.port) as client:
        times = []
        for turn in range(60):
            time.sleep(random.uniform(0.05, 0.1))
            start = time.monotonic()
            assert client.ask(write_pdu(1020, 1 - turn % 2))[0] == 16
            times.append(1000 * (time.monotonic() - start))
    return allowed, times


def lines():
    with plant([BUS]) as rig:
        gateway = saturate(rig)
        use = per_second(rig, HEATERS, "busy_us", 20) / 1e6
        allowed, times = write_excess_ms(gateway)

        dead = gateway.device("h3")
        rig.sim.fault("h3", "silent")
        ratios = []
        for _ in range(3):
            rates = {}
            for dead["enabled"] in False, True:
                assert gateway.reload()
                wait_until(lambda: gateway.state("h3") in ("offline", "disabled"))
                rates[dead["enabled"]] = per_second(rig, HEATERS[:2], "requests", 11)
            ratios.append(rates[True] / rates[False])
    print_table("Three PAC46s on one line at 19200 baud", ["Figure", "Result", "Target"], [
        ["Share of the limit set by wire time, reply delay and gaps", f"{100 * use:.1f} %",
         f"97 %: {verdict(use >= 0.97)}"],
        [f"A write, against {allowed:.1f} ms for one poll and its own three exchanges",
         f"median {median(times):.1f} ms, longest {max(times):.1f} ms",
         f"within 5 ms: {verdict(max(times) <= allowed + 5)}"],
        ["Poll rate of two beside a dead third", f"{100 * median(ratios):.1f} %",
         f"90 %: {verdict(median(ratios) >= 0.9)}"],
    ])
