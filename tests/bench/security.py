"""Reads over TLS beside stunnel in front of the plain port, and what handshakes cost others."""

import os
import socket
import time
from contextlib import ExitStack, suppress
from statistics import median

from rig import LINES
from gateway import free_port
from measure import SERVER_CORE, cpu_seconds, finish_load, load, plant, print_table, start_load
from measure import verdict
from pki import Site
from process import status_number
from serving import race, rows_of, run_ahead_of_others

CROWD = 50


def start_site(stack, **gateway_certificate):
    rig = stack.enter_context(plant(LINES.values()))
    rig.config["http"] = {"listen": f"127.0.0.1:{free_port()}"}
    rig.config["control"] = {"socket": str(rig.sim.directory / "control")}
    rig.config["server"]["max_clients"] = 600
    site = Site(rig.config, rig.sim.directory, **gateway_certificate)
    return site, rig.start()


def against_stunnel():
    with ExitStack() as stack:
        site, gateway = start_site(stack)
        pid = gateway.process.pid
        load(site.port, pid, certificate=site.operator)
        megabytes, own = (status_number(pid, field) / 1024 for field in ("VmHWM", "RssAnon"))

        port = free_port()
        proxy = stack.enter_context(site.stunnel(site.gateway, port, gateway.port, client="no"))
        os.sched_setaffinity(proxy.pid, SERVER_CORE)
        servers = {"mbgate": (site.port, pid), "stunnel": (port, pid)}
        rows = []
        for clients, depth in (1, 1), (16, 1), (256, 1), (16, 16):
            results = race(servers, clients=clients, depth=depth, certificate=site.operator)
            shape = f"{clients}, {depth} deep" if depth > 1 else clients
            # Without the CPU time, which would leave out stunnel's threads.
            rows += (row[:4] + row[5:] for row in rows_of(results, shape, {"stunnel": 1.5}))
    print_table("Reads of 100 registers over TLS 1.3",
                ["Clients", "TLS by", "Reads/s", "p99 µs", "mbgate's ratio", "Target"], rows)
    print(f"\nFive devices and a client over TLS take {megabytes:.1f} MB, of which {own:.1f} are "
          f"not shared files. Within 8 MB: {verdict(megabytes <= 8)}.")


def read_under_a_crowd(site, gateway):
    """The strangers each make the gateway sign its half of a handshake, and leave."""
    hello, answered = site.client_hello(), 0
    began, cpu = time.monotonic(), cpu_seconds(gateway.process.pid)
    reader = start_load(gateway.port, seconds=2, pause_us=1000)
    run_ahead_of_others(reader.pid)
    while reader.poll() is None:
        with ExitStack() as stack:
            crowd = [stack.enter_context(socket.create_connection(("127.0.0.1", site.port), 30))
                     for _ in range(CROWD)]
            for stranger in crowd:
                stranger.sendall(hello)
            for stranger in crowd:
                with suppress(ConnectionError):
                    answered += bool(stranger.recv(1))
    seconds = time.monotonic() - began
    return finish_load(reader) | {
        "handshakes": answered / seconds,
        "cpu": 100 * (cpu_seconds(gateway.process.pid) - cpu) / seconds}


def under_a_crowd():
    rows = []
    for name, bits in ("P-256", None), ("RSA 2048", 2048), ("RSA 4096", 4096):
        with ExitStack() as stack:  # which ends by checking the devices' timing rules
            site, gateway = start_site(stack, rsa_bits=bits)
            run_ahead_of_others(gateway.process.pid)
            runs = [read_under_a_crowd(site, gateway) for _ in range(3)]
        rows.append([name, *(f"{median(run[figure] for run in runs):,.0f}"
                             for figure in ("handshakes", "cpu", "p99_us", "max_us"))])
    print_table("Plain reads while strangers start handshakes",
                ["Gateway's key", "Handshakes/s", "% of a core", "p99 µs", "Longest µs"], rows)


def tls():
    against_stunnel()
    under_a_crowd()
