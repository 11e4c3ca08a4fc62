"""Name look-ups, against a name server of the test's own that the daemon alone is told of."""

import socket
import struct
import subprocess
import threading

import pytest

from gateway import wait_until

OWN_MOUNTS = ["unshare", "--map-root-user", "--mount"]


class NameServer:
    """Answers each A query with `address`, or stays silent while that is None."""

    def __init__(self):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.address = None
        self.queries = 0
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while True:
            query, client = self.socket.recvfrom(512)
            self.queries += 1
            if self.address:
                wants_a = query[-4:-2] == b"\0\1"
                record = struct.pack(">HHHIH", 0xC00C, 1, 1, 3600, 4)
                record += socket.inet_aton(self.address)
                head = query[:2] + struct.pack(">5H", 0x8180, 1, wants_a, 0, 0)
                self.socket.sendto(head + query[12:] + record * wants_a, client)


@pytest.mark.skipif(subprocess.run([*OWN_MOUNTS, "true"], capture_output=True).returncode != 0,
                    reason="the machine allows no mount namespace")
def test_a_slow_name_holds_up_nothing_and_is_resolved_again_at_each_reconnect(make_rig, folder):
    names = NameServer()
    resolv_conf = folder / "resolv.conf"
    resolv_conf.write_text(f"nameserver 127.0.0.1:{names.socket.getsockname()[1]}\n"
                           "options timeout:1 attempts:20\n")
    rig = make_rig("heater", "ssa")
    rig.config["lines"][1]["tcp"] = rig.sim.endpoint("ssa").replace("127.0.0.1", "ssa.test")
    gateway = rig.start(wait=False, prefix=[
        *OWN_MOUNTS, "sh", "-c", 'mount --bind "$0" /etc/resolv.conf && exec "$@"', resolv_conf])

    wait_until(lambda: names.queries, "a query")
    gateway.wait_for_state("heater", "online")
    rig.config["lines"][1]["gap_ms"] = 1  # abandons the look-up that is under way
    assert gateway.reload()
    assert rig.sim.requests("ssa") == []

    names.address = "127.0.0.2"  # where nothing listens
    gateway.wait_for_log("cannot connect to ssa.test")
    names.address = "127.0.0.1"
    gateway.wait_for_state("ssa", "online")

    names.address = None  # and the daemon must stop cleanly in mid-look-up
    asked = names.queries
    rig.sim.line("ssa", "close")
    wait_until(lambda: names.queries > asked, "another query")
