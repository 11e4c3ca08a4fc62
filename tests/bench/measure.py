"""What the benchmarks share. Servers get one core; the load and the simulator get another."""

import json
import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from rig import Rig
from gateway import Gateway
from simulator import BUILD

CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, CLIENT_CORE = {CORES[0]}, {CORES[-1]}


def cpu_seconds(pid):
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def start_load(port, clients=1, depth=1, seconds=1.0, pause_us=0, certificate=None, unit=1):
    arguments = port, unit, clients, depth, round(1000 * seconds), pause_us
    if certificate:
        arguments += certificate.path, certificate.key_path
    return subprocess.Popen([BUILD / "tests/bench/load", *map(str, arguments)],
                            stdout=subprocess.PIPE)


def finish_load(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return json.loads(output)


def load(port, pid, **shape):
    """Runs the load against a server, and adds the server's CPU time per request."""
    before = cpu_seconds(pid)
    result = finish_load(start_load(port, **shape))
    return result | {"cpu_us": 1e6 * (cpu_seconds(pid) - before) / result["requests"]}


@contextmanager
def plant(specs):
    """A rig that has yet to be started, with living devices and the default intervals."""
    with tempfile.TemporaryDirectory(prefix="mbgate-") as folder:
        def start(config):
            return Gateway(folder, config, preexec_fn=lambda: os.sched_setaffinity(0, SERVER_CORE))
        rig = Rig(Path(folder), list(specs), start)
        for device in rig.config["devices"]:
            del device["poll_ms"]
            rig.sim.control(device["name"], "frozen", 0)
        try:
            yield rig
        finally:
            if rig.gateway:
                rig.gateway.stop()
            rig.finish()


def print_table(title, head, rows):
    print(f"\n## {title}\n")
    for row in head, ["---"] * len(head), *rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def verdict(met):
    return "met" if met else "MISSED"
