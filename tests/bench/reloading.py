"""How long a client and a poll wait during a reload, and what loading large files costs."""

import os
import resource
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from statistics import median

from admin import MBGATECTL
from gateway import MBGATED, config_text, free_port, wait_until
from measure import finish_load, plant, print_table, start_load, verdict
from peers import peer
from pki import Site
from serving import RIVALS, run_ahead_of_others

ROUNDS = 3
MAP_ROWS = 10000
TLS_CLIENTS = 500
# Devices, points of each, lines and maps. The second plant is at the documented limits.
LARGE, LIMITS = (250, 200, 25, 8), (1024, 1000, 1024, 32)
# No reload changes this device. The client reads it, and the simulator times its polls.
WITNESS = "witness,tcp,mbap,0,8N1,witness=shimaden-pac46@1"


def free_ports(count):
    return [free_port() for _ in range(count)]


def write_list(folder, points, bit=0):
    """Flags, because a block holds twice as many of them as of numbers."""
    (folder / "list.csv").write_text("name,address,table,type,bit,access\n" + "".join(
        f"point_{i},{i},holding,bool,{bit},r\n" for i in range(points)))


def add_plant(config, folder, ports, devices, points, lines, maps):
    """Fills the configuration up to that size, with devices that are served at `ports`."""
    write_list(folder, points)
    lines, first = lines - len(config["lines"]), len(config["devices"])
    config["lines"] += [{"name": f"line{i}", "tcp": f"127.0.0.1:{ports[i]}"}
                        for i in range(lines)]
    for i in range(first, devices):  # under one name, the list would be read only once
        (folder / f"list{i}.csv").symlink_to("list.csv")
    config["devices"] += [
        {"name": f"d{i}", "driver": "generic", "line": f"line{i % lines}",
         "address": 1 + i // lines, "table": 1 + i // 64, "block": 1 + i % 64, "poll_ms": 600000,
         "options": {"points": str(folder / f"list{i}.csv"), "addressing": "wire",
                     "max_read": 100}}
        for i in range(first, devices)]
    config["maps"] = [{"unit": 100 + i, "file": str(folder / f"map{i}.csv"), "addressing": "wire"}
                      for i in range(maps)]
    for number, entry in enumerate(config["maps"]):
        Path(entry["file"]).write_text("address,tag,type\n" + "".join(
            f"{row},d{first + row % (devices - first)}.point_{(7 * row + number) % points},u16\n"
            for row in range(MAP_ROWS)))


def longest_waits(rig, action):
    """In ms: of a client, and of a poll beyond the usual time between polls."""
    mark = rig.sim.mark()
    reader = start_load(rig.gateway.port, seconds=600, pause_us=500)
    run_ahead_of_others(reader.pid)
    time.sleep(0.1)
    action()
    time.sleep(2)  # for the old settings to be freed, and new devices to be read
    reader.send_signal(signal.SIGUSR1)
    client = finish_load(reader)["max_us"] / 1000
    times = [request.time for request in rig.sim.requests("witness", mark)]
    gaps = [later - earlier for earlier, later in zip(times, times[1:])]
    return client, 1000 * (max(gaps) - median(gaps))


def changes(rig, points):
    def reload():
        rig.gateway.path.write_text(config_text(rig.config))
        subprocess.run([MBGATECTL, "-s", rig.config["control"]["socket"], "reload"],
                       stdout=subprocess.DEVNULL, check=True)

    def change_devices():
        write_list(rig.sim.directory, points, next(bits))
        reload()

    def change_lines():
        for line in rig.config["lines"][1:]:
            line["gap_ms"] = 1 - line.get("gap_ms", 0)
        reload()

    bits = cycle([1, 0])
    return {"No setting": reload, "Every device": change_devices, "Every line": change_lines}


def race_changes(rig, actions):
    run_ahead_of_others(rig.gateway.process.pid)
    run_ahead_of_others(rig.sim.process.pid)
    actions = {"No reload": lambda: None} | actions
    results = {name: [] for name in actions}
    for _ in range(ROUNDS):
        for name, action in actions.items():
            results[name].append(longest_waits(rig, action))
    return results


def rows_of(plant_name, results, allowed_ms):
    own = max(map(max, results["No reload"]))
    for name, runs in results.items():
        worst = max(map(max, runs))
        yield [plant_name, name,
               *(f"{median(wait):.1f} / {max(wait):.1f}" for wait in zip(*runs)),
               f"{allowed_ms(own):.0f}: {verdict(worst <= allowed_ms(own))}"]


def waits(size, allowed_ms):
    with plant([WITNESS]) as rig, ExitStack() as stack:
        rig.device("witness").update(poll_ms=0, unit=99)
        rig.sim.control("witness", "reply_delay_ms", 0)
        rig.config["control"] = {"socket": str(rig.sim.directory / "control")}
        ports = free_ports(size[2])
        stack.enter_context(peer([*RIVALS["floor"], *map(str, ports[1:])], ports[0]))
        add_plant(rig.config, rig.sim.directory, ports, *size)
        gateway = rig.start(wait=False)
        wait_until(lambda: len(gateway.log_lines("is online")) == size[0])
        results = race_changes(rig, changes(rig, size[1]))
    return rows_of(f"{size[0]} devices, {size[3]} maps", results, allowed_ms)


def waits_beside_tls_clients():
    with plant([WITNESS]) as rig, ExitStack() as stack:
        rig.device("witness").update(poll_ms=0, unit=99)
        rig.sim.control("witness", "reply_delay_ms", 0)
        rig.config["server"]["max_clients"] = TLS_CLIENTS + 10
        site = Site(rig.config, rig.sim.directory)
        gateway = rig.start()
        for _ in range(TLS_CLIENTS):
            stack.enter_context(site.connect(site.operator))

        def revoke():
            site.keys["crl"] = site.authority.revoke(site.authority.issue("laptop"))
            assert gateway.reload()

        results = race_changes(rig, {"Revocation list": revoke})
    return rows_of(f"{TLS_CLIENTS} TLS clients", results, lambda own: own + 10)


def cost_of_loading(size):
    with tempfile.TemporaryDirectory(prefix="mbgate-") as name:
        folder, config = Path(name), {"lines": [], "devices": []}
        add_plant(config, folder, free_ports(size[2]), *size)
        (folder / "gateway.conf").write_text(config_text(config))
        check = subprocess.Popen([MBGATED, "--check", "-c", folder / "gateway.conf"],
                                 stdout=subprocess.DEVNULL)
        _, check.returncode, usage = os.wait4(check.pid, 0)
        assert check.returncode == 0
    rows = size[0] * size[1] + size[3] * MAP_ROWS
    seconds = usage.ru_utime + usage.ru_stime
    return [size[0], size[1], size[3], f"{seconds:.2f}", f"{usage.ru_maxrss / 1024:.0f}",
            f"{1e6 * seconds / rows:.1f}", f"{1024 * usage.ru_maxrss / rows:.0f}"]


def reloads():
    resource.setrlimit(resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2)
    print_table("Loading point lists and maps of 10,000 rows",
                ["Devices", "Points of each", "Maps", "CPU s", "MiB", "µs/row", "Bytes/row"],
                map(cost_of_loading, [LARGE, (256, 1000, 256, 8), (1024, 250, 1024, 32), LIMITS]))
    print_table("The longest wait during a reload, in ms: median run / worst run",
                ["Plant", "What changes", "Client", "Poll", "At most"],
                [*waits(LARGE, lambda own: own + 10), *waits(LIMITS, lambda own: 100),
                 *waits_beside_tls_clients()])
