"""Name look-ups, against name servers of the test's own that the daemon alone is told of."""

import random
import socket
import struct
import subprocess
import threading

import pytest

from gateway import wait_until
from process import status_number

OWN_MOUNTS = ["unshare", "--map-root-user", "--mount"]
# nscd would ask the machine's own name servers.
USE_OWN_FILES = """for file in resolv.conf nsswitch.conf hosts; do
    mount --bind "$0/$file" /etc/$file || exit; done
    [ ! -d /run/nscd ] || mount -t tmpfs none /run/nscd && exec "$@" """
SERVER_FAILURE, REFUSED = 2, 5

pytestmark = pytest.mark.skipif(
    subprocess.run([*OWN_MOUNTS, "true"], capture_output=True).returncode != 0,
    reason="the machine allows no mount namespace")


class NameServer:
    """Answers each A query with `address`, or all with `error`; without either, it is silent."""

    def __init__(self, address=None, error=0):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.host = "127.53.{}.{}".format(*random.SystemRandom().sample(range(1, 255), 2))
        try:
            self.socket.bind((self.host, 53))
        except OSError as refusal:
            pytest.skip(f"port 53 is not to be had: {refusal}")
        self.address, self.error = address, error
        self.queries = 0
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while True:
            query, client = self.socket.recvfrom(512)
            self.queries += 1
            if address := self.address:
                wants_a = query[-4:-2] == b"\0\1"
                record = struct.pack(">HHHIH", 0xC00C, 1, 1, 3600, 4) + socket.inet_aton(address)
                head = query[:2] + struct.pack(">5H", 0x8180, 1, wants_a, 0, 0)
                self.socket.sendto(head + query[12:] + record * wants_a, client)
            elif self.error:
                flags = struct.pack(">H", 0x8180 | self.error)
                self.socket.sendto(query[:2] + flags + query[4:], client)


def start_by_name(rig, folder, servers, options):
    """The last line's device becomes ssa.test."""
    lines = [f"nameserver {server.host}\n" for server in servers]
    (folder / "resolv.conf").write_text("".join(lines) + f"options {options}\n")
    (folder / "nsswitch.conf").write_text("hosts: files dns\n")
    (folder / "hosts").touch()
    rig.config["lines"][-1]["tcp"] = rig.sim.endpoint("ssa").replace("127.0.0.1", "ssa.test")
    return rig.start(wait=False, prefix=[*OWN_MOUNTS, "sh", "-c", USE_OWN_FILES, folder])


def test_a_slow_name_holds_up_nothing_and_is_resolved_again_at_each_reconnect(make_rig, folder):
    names = NameServer()
    rig = make_rig("heater", "ssa")
    gateway = start_by_name(rig, folder, [names], "timeout:1 attempts:5")

    wait_until(lambda: names.queries, "a query")
    gateway.wait_for_state("heater", "online")
    for gap_ms in range(1, 5):
        rig.config["lines"][1]["gap_ms"] = gap_ms  # abandons the look-up that is under way
        assert gateway.reload()
    assert status_number(gateway.process.pid, "Threads") <= 2
    assert rig.sim.requests("ssa") == []

    names.address = "127.0.0.2"  # where nothing listens
    gateway.wait_for_log("cannot connect to ssa.test")
    names.address = "127.0.0.1"
    gateway.wait_for_state("ssa", "online")

    names.address = None  # and the daemon must stop cleanly in mid-look-up
    asked = names.queries
    rig.sim.line("ssa", "close")
    wait_until(lambda: names.queries > asked, "another query")


@pytest.mark.parametrize("errors, options", [
    ([0], "timeout:5"), ([0, 0], "timeout:1"), ([SERVER_FAILURE, REFUSED], "timeout:5"),
], ids=["dead", "two dead", "failing"])
def test_one_working_name_server_is_enough(make_rig, folder, errors, options):
    servers = [NameServer(error=error) for error in errors] + [NameServer("127.0.0.1")]
    gateway = start_by_name(make_rig("ssa"), folder, servers, options)
    gateway.wait_for_state("ssa", "online")
    assert all(server.queries for server in servers)


@pytest.mark.parametrize("mended", ["resolv.conf", "hosts"])
def test_files_that_change_after_the_start_take_effect(make_rig, folder, mended):
    gateway = start_by_name(make_rig("ssa"), folder, [NameServer(error=REFUSED)], "timeout:1")
    gateway.wait_for_log("cannot resolve ssa.test.*check the host name")
    with (folder / mended).open("a") as file:
        file.write("127.0.0.1 ssa.test\n" if mended == "hosts" else
                   f"nameserver {NameServer('127.0.0.1').host}\n")
    gateway.wait_for_state("ssa", "online")
