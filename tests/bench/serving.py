"""How fast cached reads are served, alone and while other things happen."""

import os
import signal
import subprocess
import time
import warnings
from contextlib import ExitStack
from statistics import median
from urllib.request import urlopen

from rig import LINES
from gateway import free_port
from measure import SERVER_CORE, finish_load, load, plant, print_table, start_load, verdict
from peers import LIBMODBUS, PYMODBUS, peer
from simulator import BUILD

ROUNDS = 9
STALL_LIMIT_US = 5000
RIVALS = {"libmodbus": [*LIBMODBUS, "tcp"], "pymodbus": [*PYMODBUS, "tcp"],
          "floor": [BUILD / "tests/bench/floor"]}


def start_rival(stack, name):
    port = free_port()
    process = stack.enter_context(peer(RIVALS[name], port, stderr=subprocess.DEVNULL))
    os.sched_setaffinity(process.pid, SERVER_CORE)
    return port, process.pid


def race(servers, **shape):
    """Each round runs every server once, starting with another each time."""
    results = {name: [] for name in servers}
    names = list(servers)
    for turn in range(ROUNDS):
        for name in names[turn % len(names):] + names[:turn % len(names)]:
            results[name].append(load(*servers[name], seconds=0.5, **shape))
    return results


def rows_of(results, shape, targets):
    for name, runs in results.items():
        ratio = median(ours["rate"] / run["rate"] for ours, run in zip(results["mbgate"], runs))
        target = f"{targets[name]}: {verdict(ratio >= targets[name])}" if name in targets else ""
        yield [shape, name, f"{median(run['rate'] for run in runs):,.0f}",
               f"{median(run['p99_us'] for run in runs):,.0f}",
               f"{median(run['cpu_us'] for run in runs):.2f}",
               "" if name == "mbgate" else f"{ratio:.2f}", target]


def reads():
    with plant(LINES.values()) as rig, ExitStack() as stack:
        rig.config["server"]["max_clients"] = 300
        gateway = rig.start()
        servers = {"mbgate": (gateway.port, gateway.process.pid)}
        servers |= {name: start_rival(stack, name) for name in RIVALS}
        rows = []
        for clients in 1, 16, 256:
            rows += rows_of(race(servers, clients=clients), clients, {"libmodbus": 1, "floor": 0.9})
        del servers["pymodbus"]
        for clients in 1, 16, 256:
            rows += rows_of(race(servers, clients=clients, depth=16), f"{clients}, 16 deep",
                            {"libmodbus": 5})
    print_table("Reads of 100 registers", ["Clients", "Server", "Reads/s", "p99 µs", "CPU µs/read",
                                           "mbgate's ratio", "Target"], rows)


def disturbances(rig, gateway):
    control = [BUILD / "src/ctl/mbgatectl", "-s", rig.config["control"]["socket"]]

    def unplug():
        rig.sim.line("oven", "unplug")
        gateway.wait_for_state("oven", "offline")
        rig.sim.line("oven", "plug")
        gateway.wait_for_state("oven", "online")

    return {
        "Nothing": lambda: None,
        "Reload": lambda: gateway.process.send_signal(signal.SIGHUP),
        "Metrics scrape": lambda: urlopen(f"http://{rig.config['http']['listen']}/metrics").read(),
        "Trace": lambda: subprocess.run([*control, "trace", "heater", "--seconds", "1"],
                                        stdout=subprocess.DEVNULL, check=True),
        "Unplug and replug": unplug,
    }


def run_ahead_of_others(pid):
    """So that a stall is the gateway's own, not a time slice given to another process."""
    try:
        os.sched_setscheduler(pid, os.SCHED_FIFO, os.sched_param(1))
    except PermissionError:
        warnings.warn("without real-time priority, other processes' time slices count as stalls")


def read_during(port, disturb):
    reader = start_load(port, seconds=2, pause_us=100)
    run_ahead_of_others(reader.pid)
    while reader.poll() is None:
        disturb()
        time.sleep(0.1)
    return finish_load(reader)


def stalls():
    with plant(LINES.values()) as rig, ExitStack() as stack:
        rig.rules_may_break = True  # a replugged pseudo-terminal starts its count afresh
        rig.config["http"] = {"listen": f"127.0.0.1:{free_port()}"}
        rig.config["control"] = {"socket": str(rig.sim.directory / "control")}
        gateway = rig.start()
        run_ahead_of_others(gateway.process.pid)
        floor_port, floor_pid = start_rival(stack, "floor")
        run_ahead_of_others(floor_pid)
        # The floor's stalls are the machine's own, such as a virtual core that its host holds up.
        kinds = {"Nothing, at the floor": (floor_port, lambda: None)} | {
            name: (gateway.port, disturb) for name, disturb in disturbances(rig, gateway).items()}
        results = {name: [] for name in kinds}
        for _ in range(5):
            for name, (port, disturb) in kinds.items():
                results[name].append(read_during(port, disturb))
    rows = []
    for name, runs in results.items():
        longest = [run["max_us"] for run in runs]
        rows.append([name, f"{median(run['p99_us'] for run in runs):,.0f}",
                     f"{median(longest):,.0f}", f"{max(longest):,.0f}",
                     verdict(max(longest) <= STALL_LIMIT_US)])
    print_table("Reads while something else happens",
                ["Meanwhile", "p99 µs", "Longest µs, median run", "Longest of all", "5 ms"], rows)
