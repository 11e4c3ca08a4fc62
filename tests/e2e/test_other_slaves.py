"""The line code against libmodbus and pymodbus, so that our simulator is not the only witness."""

import os
import select
import threading
import tty

import pytest
from pytest import approx

from gateway import free_port
from peers import LIBMODBUS, PYMODBUS, peer

HEATER = {"name": "heater", "driver": "shimaden-pac46", "line": "line", "block": 1,
          "timeout_ms": 5000, "options": {"rated_current": 100}}


@pytest.fixture
def terminal(cleanup):
    """Gives the master's descriptor and the other end's path."""
    def make():
        master, slave = os.openpty()
        tty.setraw(slave)
        cleanup.callback(os.close, master)
        cleanup.callback(os.close, slave)
        return master, os.ttyname(slave)
    return make


def check_heater(gateway):
    gateway.wait_for_state("heater", "online")
    assert gateway.read("heater.output_voltage") == approx(0x100 / 10)
    assert gateway.read("heater.w_current") == approx(0x11B / 10)
    assert gateway.write("heater.power_override", -1) == 0
    assert gateway.read("heater.power_override") == -1
    assert gateway.read("gateway.heater_failures") == 0


def test_libmodbus_over_tcp(start_gateway, cleanup):
    port = free_port()
    cleanup.enter_context(peer(LIBMODBUS, "tcp", port))
    line = {"name": "line", "tcp": f"localhost:{port}"}
    check_heater(start_gateway({"lines": [line], "devices": [HEATER]}))


def test_libmodbus_over_rtu(start_gateway, cleanup, terminal):
    master, path = terminal()
    cleanup.enter_context(peer(LIBMODBUS, "rtu", master, pass_fds=[master]))
    line = {"name": "line", "serial": path, "baud": 19200, "format": "8N1"}
    check_heater(start_gateway({"lines": [line], "devices": [HEATER]}))


def test_pymodbus_over_ascii(start_gateway, cleanup, terminal):
    (ours, our_path), (theirs, their_path) = terminal(), terminal()
    done = threading.Event()

    def null_modem():
        while not done.is_set():
            for end in select.select([ours, theirs], [], [], 0.1)[0]:
                os.write(ours + theirs - end, os.read(end, 1024))
    cable = threading.Thread(target=null_modem)
    cable.start()
    cleanup.callback(cable.join)
    cleanup.callback(done.set)
    cleanup.enter_context(peer(PYMODBUS, "ascii", their_path))

    gateway = start_gateway({
        "lines": [{"name": "line", "serial": our_path, "baud": 19200, "format": "7E1",
                   "framing": "ascii"}],
        "devices": [{"name": "chiller", "driver": "smc-hrl", "line": "line", "block": 1,
                     "timeout_ms": 5000},
                    {"name": "oven", "driver": "yamato-type-v", "line": "line", "block": 2,
                     "address": 2, "timeout_ms": 5000}]})
    gateway.wait_for_state("chiller", "online")
    gateway.wait_for_state("oven", "online")
    assert gateway.read("chiller.ch1_temperature") == approx((0x30 - 100) / 10)
    assert gateway.write("oven.setpoint", -12.5) == 0
    assert gateway.read("oven.setpoint") == -12.5
    assert gateway.read("gateway.chiller_failures") == gateway.read("gateway.oven_failures") == 0
