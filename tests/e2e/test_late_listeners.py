"""Addresses, ports and folders that are not to be had when the daemon starts."""

import socket
import subprocess
import sys

import pytest

from admin import Admin
from gateway import MBGATED, PATIENCE, config_text, free_port

# A network of its own, whose loopback has 127.0.0.1 alone.
BARE_LOOPBACK = ["unshare", "--map-root-user", "--net", "sh", "-ec", """
    ip link set lo up; ip address flush dev lo; ip address add 127.0.0.1/32 dev lo; exec "$@"
    """, "sh"]
needs_namespace = pytest.mark.skipif(
    subprocess.run([*BARE_LOOPBACK, "true"], capture_output=True).returncode != 0,
    reason="the machine allows no network namespace")


def succeeds_beside(gateway, *command):
    enter = ["nsenter", "--user", "--net", "--preserve-credentials", f"-t{gateway.process.pid}"]
    return subprocess.run([*enter, *command], timeout=PATIENCE).returncode == 0


def answers(gateway, section, host, port):
    request = b"GET / HTTP/1.0\r\n\r\n" if section == "http" else b"\0\1\0\0\0\6\1\3\0\0\0\1"
    return succeeds_beside(gateway, sys.executable, "-c", f"""import socket
peer = socket.create_connection(({host!r}, {port}))
peer.sendall({request!r})
assert peer.recv(1)""")


@needs_namespace
@pytest.mark.parametrize("section", ["http", "server"])
@pytest.mark.parametrize("late", ["127.0.0.2", "[::1]"])
def test_an_address_is_served_once_it_is_up(start_gateway, section, late):
    if late == "[::1]" and subprocess.run([*BARE_LOOPBACK, "ip", "address", "add", "::1", "dev",
                                           "lo"], capture_output=True).returncode:
        pytest.skip("the machine has no IPv6")
    port = free_port()
    gateway = start_gateway({section: {"listen": [f"{late}:{port}", f"127.0.0.1:{port}"]}},
                            prefix=BARE_LOOPBACK)
    assert answers(gateway, section, "127.0.0.1", port)
    assert gateway.reload()
    assert not gateway.log_lines("now listening")
    assert succeeds_beside(gateway, "ip", "address", "add", late.strip("[]"), "dev", "lo")
    gateway.wait_for_log("now listening")
    assert answers(gateway, section, late.strip("[]"), port)
    assert len(gateway.log_lines("cannot listen on .*; trying again")) == 1


@needs_namespace
def test_without_any_modbus_address_the_start_fails(folder):
    (folder / "conf").write_text(config_text({"server": {"listen": "127.0.0.2:1502"}}))
    result = subprocess.run([*BARE_LOOPBACK, MBGATED, "-c", folder / "conf"], capture_output=True,
                            text=True, timeout=PATIENCE)
    assert result.returncode == 69 and "cannot listen on 127.0.0.2:1502" in result.stderr


def test_a_taken_web_port_stops_nothing_and_opens_when_it_is_free(start_gateway, folder):
    config = {}
    admin = Admin(config, folder)
    with socket.create_server(("127.0.0.1", admin.port)):
        gateway = start_gateway(config)
        assert gateway.log_lines(f"cannot listen on 127.0.0.1:{admin.port}")
        assert admin.run("reload").returncode == 0
        gateway.config["control"]["socket"] = str(folder / "no/such/folder")
        assert not gateway.reload()
    gateway.wait_for_log("now listening")
    assert admin.fetch("/").status == 200


def test_a_control_socket_opens_when_its_folder_comes(start_gateway, folder):
    config = {}
    admin = Admin(config, folder / "mounted/later")
    gateway = start_gateway(config)
    assert gateway.log_lines("cannot listen on .*control")
    (folder / "mounted").mkdir()
    gateway.wait_for_log("now listening")
    assert admin.run("status").returncode == 0
