"""Instructions per cached read, as callgrind counts them. The machine need not be idle.

MBGATE_BASELINE may name the mbgated of another release, which is then counted too.
MBGATE_PROFILES may name a folder in which the profiles are kept, for callgrind_annotate.
"""

import os
import re
import subprocess
import tempfile
from pathlib import Path
from unittest.mock import patch

import gateway
from measure import finish_load, print_table, start_load
from rig import LINES, Rig

# Clients, and the requests that each has under way.
SHAPES = {"1": (1, 1), "16": (16, 1), "16, 16 deep": (16, 16)}


def count(running, profile, clients, depth):
    def tell_callgrind(option):
        subprocess.run(["callgrind_control", option, str(running.process.pid)],
                       capture_output=True, check=True)

    tell_callgrind("--zero")
    reads = finish_load(start_load(running.port, clients, depth, seconds=3))["requests"]
    tell_callgrind("--dump")
    return round(int(re.search(r"(?m)^summary: (\d+)", profile.read_text())[1]) / reads)


def counts_of(name, program):
    with tempfile.TemporaryDirectory(prefix="mbgate-") as folder, \
            patch.object(gateway, "MBGATED", program):
        profile = Path(os.environ.get("MBGATE_PROFILES", folder), name)
        prefix = ["valgrind", "-q", "--tool=callgrind", f"--callgrind-out-file={profile}"]
        rig = Rig(Path(folder), list(LINES.values()),
                  lambda config: gateway.Gateway(folder, config, prefix=prefix))
        for device in rig.config["devices"]:
            device.update(poll_ms=1000, timeout_ms=5000)
        rig.rules_may_break = True  # under callgrind, the gateway cannot keep a line's timing
        try:
            running = rig.start()
            return [count(running, profile.with_suffix(f".{dump}"), *shape)
                    for dump, shape in enumerate(SHAPES.values(), 1)]
        finally:
            if rig.gateway:
                rig.gateway.stop()
            rig.finish()


def instructions():
    programs = {"mbgate": gateway.MBGATED, "baseline": os.environ.get("MBGATE_BASELINE")}
    columns = {name: counts_of(name, path) for name, path in programs.items() if path}
    print_table("Instructions per read of 100 registers, outside the kernel",
                ["Clients", *columns], zip(SHAPES, *columns.values()))
