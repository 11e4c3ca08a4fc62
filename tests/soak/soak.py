"""Runs every feature at once, through rounds of upsets. docs/testing.md says what it checks."""

import random
import shutil
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

from plant import Plant
from process import descriptors, status_number
from upsets import Upsets
from watchers import DeviceServer, Readers, Scada, Threads, check_subscriber

ALLOWED_GROWTH_KB = 1024
FEWEST_ROUNDS = 9


def footprint(pid):
    """Connections come and go, so the descriptors are the fewest of several looks."""
    return status_number(pid, "VmRSS"), min(
        time.sleep(0.02) or len(descriptors(pid)) for _ in range(10))


def check_growth(program, samples):
    third = len(samples) // 3  # the first third warms up
    memory, counts = zip(*samples)
    # Memory swings by more than the allowance, as the allocator gives pages back now and then.
    middle, last = statistics.quantiles(memory[third:-third])[2], statistics.median(memory[-third:])
    before, after = statistics.median_high(counts[third:-third]), min(counts[-third:])
    print(f"{program}: {middle:.0f} kB and {before} descriptors in the middle third, "
          f"{last:.0f} kB and {after} in the last.")
    assert last - middle <= ALLOWED_GROWTH_KB and after <= before, f"{program} grows"


def soak(folder, cleanup, minutes, chance):
    plant = Plant(folder, cleanup)
    device_server, scada, readers = DeviceServer(plant), Scada(plant), Readers(plant)
    cleanup.callback(device_server.kill)
    steady, restless = Threads(), Threads()
    restless.errors = steady.errors
    upsets = Upsets(plant, steady, readers, scada, device_server, chance)
    readers.start(steady)
    cleanup.callback(steady.stop)
    cleanup.callback(restless.stop)
    steady.repeat(0.5, scada.beat)
    steady.repeat(0.5, device_server.keep_connected)
    restless.repeat(0.5, plant.turn_gauges)
    upsets.wait_for_health()
    restless.repeat(2, upsets.glitch)

    programs = {"mbgated": plant.gateway.process.pid, "mbgate-mqtt": plant.publisher.process.pid}
    samples = []
    end = time.monotonic() + 60 * minutes
    for upset in upsets.rounds():
        samples.append([footprint(pid) for pid in programs.values()])
        print(f"{time.strftime('%T')} round {len(samples)}, {upset}:",
              "; ".join("%d kB, %d descriptors" % each for each in samples[-1]), flush=True)
        if time.monotonic() >= end and len(samples) >= FEWEST_ROUNDS:
            break
    restless.stop()
    check_subscriber(plant)
    print(f"Checked: {dict(readers.served)}. Answers to stops: {dict(upsets.answers)}. "
          f"Trips: {upsets.trips}.")
    for program, own in zip(programs, zip(*samples)):
        check_growth(program, own)


def main(minutes, seed):
    folder = Path(tempfile.mkdtemp(prefix="mbgate-"))
    print(f"Seed {seed}. After a failure, the logs stay in {folder}.", flush=True)
    with ExitStack() as cleanup:
        soak(folder, cleanup, minutes, random.Random(seed))
        with redirect_stdout(None):  # the harness prints the programs' logs as it ends them
            cleanup.close()
    shutil.rmtree(folder)
    print("Passed, with no leak at exit.")


if __name__ == "__main__":
    main(float(sys.argv[1]), int(sys.argv[2]))
