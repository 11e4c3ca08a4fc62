"""Repeats one round of upsets for some minutes, and fails if memory or descriptors grow."""

import random
import statistics
import sys
import tempfile
import time
from pathlib import Path
from urllib.request import urlopen

from rig import LINES, Rig
from gateway import Gateway, free_port, wait_until
from process import descriptors, status_number
from raw_client import RawClient, frame, read_pdu, write_pdu

# AddressSanitizer holds freed memory back; by default so much that it would hide any trend.
ENVIRONMENT = {"ASAN_OPTIONS": "quarantine_size_mb=1:malloc_context_size=0"}
ALLOWED_GROWTH_KB = 512


def upset(rig, gateway, chance):
    names = list(LINES)
    unplugged, troubled = chance.sample(names, 2)
    rig.sim.line(unplugged, "unplug")
    rig.sim.line("ssa", "close")
    rig.sim.fault(troubled, chance.choice(["silent", "bad_checksum", "truncate"]), count=1)
    for _ in range(20):
        client = RawClient(gateway.port)
        client.send(frame(read_pdu(1000, 100)) * 20 + frame(read_pdu(1000, 40, 4), unit=15)
                    + frame(write_pdu(1020, chance.randrange(3))) + chance.randbytes(5))
        client.reset()
    for route in "metrics", "map.csv", "api/v1/devices/ssa", "api/v1/events":
        urlopen(f"http://{rig.config['http']['listen']}/{route}").read()
    gateway.wait_for_state(unplugged, "offline")
    rig.sim.line(unplugged, "plug")

    chance.choice(rig.config["lines"])["gap_ms"] = chance.randrange(5, 10)
    chance.choice(rig.config["devices"])["poll_ms"] = chance.randrange(100, 200)
    assert not gateway.reload("devices = ({ name = 1; });")
    assert gateway.reload()
    for name in names:
        gateway.wait_for_state(name, "online")
    gateway.wait_for("gateway.clients", 1)


def settled_descriptors(pid, expected):
    try:
        wait_until(lambda: len(descriptors(pid)) <= expected, patience=5)
    except AssertionError:
        pass
    return len(descriptors(pid))


def soak(folder, minutes):
    rig = Rig(folder, list(LINES.values()),
              lambda config: Gateway(folder, config, environment=ENVIRONMENT))
    rig.rules_may_break = True  # a replugged adapter and a truncated reply both confuse the count
    rig.config["http"] = {"listen": f"127.0.0.1:{free_port()}"}
    samples = []
    try:
        gateway = rig.start()
        pid = gateway.process.pid
        at_rest = len(descriptors(pid))
        chance = random.Random(1)
        end = time.monotonic() + 60 * minutes
        while time.monotonic() < end or len(samples) < 6:
            upset(rig, gateway, chance)
            samples.append((status_number(pid, "VmRSS"), settled_descriptors(pid, at_rest)))
            print(f"round {len(samples)}: {samples[-1][0]} kB, {samples[-1][1]} descriptors")
    finally:
        if rig.gateway:
            rig.gateway.stop()
        rig.finish()
    return samples, at_rest


def main(minutes):
    with tempfile.TemporaryDirectory(prefix="mbgate-") as folder:
        samples, at_rest = soak(Path(folder), minutes)
    third = len(samples) // 3  # the first third warms up
    middle, last = (statistics.median(memory for memory, _ in part)
                    for part in (samples[third:-third], samples[-third:]))
    most = max(count for _, count in samples)
    print(f"{len(samples)} rounds. Resident memory: {middle:.0f} kB in the middle third, "
          f"{last:.0f} kB in the last. Descriptors: {at_rest} at the start, at most {most} after "
          "a round. No leak at exit.")
    return last - middle > ALLOWED_GROWTH_KB or most > at_rest


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1])))
