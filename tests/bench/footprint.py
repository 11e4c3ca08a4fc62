"""Memory and CPU at rest, from five devices to 250."""

import time
from contextlib import ExitStack
from statistics import median

from rig import LINES
from gateway import free_port
from measure import cpu_seconds, load, plant, print_table, verdict
from process import status_number

REST_SECONDS = 20


def copies(count):
    """That many five-device plants, each device on a line of its own."""
    for copy in range(count):
        for name, spec in LINES.items():
            yield spec.replace(f"{name},", f"{name}{copy},").replace(f",{name}=", f",{name}{copy}=")


def start_site(stack, devices):
    rig = stack.enter_context(plant(copies(devices // len(LINES))))
    rig.config["http"] = {"listen": f"127.0.0.1:{free_port()}"}
    rig.config["control"] = {"socket": str(rig.sim.directory / "control")}
    for index, device in enumerate(rig.config["devices"]):
        device.update(block=index % 64 + 1, table=index // 64 + 1)
        del device["unit"]
    gateway = rig.start()
    gateway.client.close()
    pid = gateway.process.pid
    starting = cpu_seconds(pid)
    time.sleep(REST_SECONDS)
    return {"server": (gateway.port, pid), "start_ms": 1000 * starting,
            "cpu": 100 * (cpu_seconds(pid) - starting) / REST_SECONDS,
            "mb": status_number(pid, "VmHWM") / 1024, "reads": []}


def footprint():
    with ExitStack() as stack:
        sites = {devices: start_site(stack, devices) for devices in (5, 25, 250)}
        for _ in range(9):
            for site in sites.values():
                site["reads"].append(load(*site["server"], clients=16, seconds=0.5)["cpu_us"])
    five, small, large = sites.values()
    read_cost = median(b / a for a, b in zip(small["reads"], large["reads"]))
    linear = all(large[figure] <= 10 * small[figure] for figure in ("start_ms", "cpu", "mb"))
    print_table("Footprint at the default intervals",
                ["Devices", "Peak resident MB", "% of a core", "CPU ms to start", "CPU µs/read"],
                [[devices, f"{site['mb']:.1f}", f"{site['cpu']:.2f}", f"{site['start_ms']:.0f}",
                  f"{median(site['reads']):.2f}"] for devices, site in sites.items()])
    light = five["mb"] <= 8 and five["cpu"] <= 0.5
    print(f"\nFive devices within 8 MB and 0.5 %: {verdict(light)}."
          f"\n250 devices within 32 MB and ten times 25: {verdict(large['mb'] <= 32 and linear)}."
          f"\nA read at 250 devices costs {read_cost:.2f} times one at 25.")
