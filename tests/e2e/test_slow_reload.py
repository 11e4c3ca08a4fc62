"""What goes on while a reload reads its files. A lock on a map file holds the reading up."""

import fcntl
import json
import resource
import signal
import socket
from contextlib import contextmanager

import pytest

from admin import Admin
from gateway import PATIENCE, config_text, wait_until
from process import descriptors, status_number
from simulator import BUILD

SLOW_DISK = {"LD_PRELOAD": str(BUILD / "tests/peers/libslow-disk.so"),
             "ASAN_OPTIONS": "verify_asan_link_order=0"}


@pytest.fixture
def site(make_rig, folder):
    rig = make_rig("heater")
    rig.admin = Admin(rig.config, folder)
    rig.map = folder / "map.csv"
    rig.map.write_text("address,tag,type\n0,gateway.heater_state,u16\n")
    rig.config["maps"] = [{"unit": 2, "file": str(rig.map)}]
    return rig


def ask_for_reload(site):
    """Returns the call, from which the answer can be read, once the gateway has taken it."""
    call = socket.socket(socket.AF_UNIX)
    call.settimeout(PATIENCE)
    call.connect(str(site.admin.socket))
    call.sendall(b'{"command": "reload"}\n')
    site.admin.json("status")
    return call


def answer_to(call):
    with call, call.makefile() as lines:
        answer = json.loads(lines.readline())
    return answer["ok"], [message["text"] for message in answer["messages"]]


@contextmanager
def held_reload(site):
    """A reload that has read the configuration file, and waits for the map."""
    with site.map.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        site.gateway.path.write_text(config_text(site.config))
        call = ask_for_reload(site)
        wait_until(lambda: str(site.map) in descriptors(site.gateway.process.pid))
        yield call


def await_notice(manager, start):
    wait_until(lambda: manager.recv(4096).startswith(start), start)


def test_clients_polls_and_the_watchdog_go_on(site, folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(folder / "notify"))
        manager.settimeout(PATIENCE)
        gateway = site.start(environment=SLOW_DISK | {
            "NOTIFY_SOCKET": manager.getsockname(), "WATCHDOG_USEC": "900000"})
        site.config["maps"][0]["unit"] = 3
        with held_reload(site) as call:
            for notice in b"RELOADING=1", b"WATCHDOG=1", b"WATCHDOG=1":
                await_notice(manager, notice)
            site.wait_for_requests("heater", 3)
            assert gateway.words(0, unit=2) == [2]
        await_notice(manager, b"READY=1")
    assert answer_to(call) == (True, ["map 2 removed", "map 3 added"])
    assert gateway.words(0, unit=3) == [2]


def test_reloads_during_a_reload_become_one_that_reads_the_files_again(site):
    gateway = site.start(environment=SLOW_DISK)
    with held_reload(site) as first:
        site.config["server"]["max_clients"] = 7
        gateway.path.write_text(config_text(site.config))
        gateway.process.send_signal(signal.SIGHUP)
        ask_for_reload(site).close()
        later = [ask_for_reload(site) for _ in range(2)]
    assert answer_to(first) == (True, ["no setting has changed"])
    assert list(map(answer_to, later)) == [(True, ["server.max_clients changed"])] * 2
    assert len(gateway.log_lines("^reloaded")) == 2


def test_a_stop_does_not_wait_for_a_reload(site):
    gateway = site.start(environment=SLOW_DISK)
    with held_reload(site) as first:
        second = ask_for_reload(site)
        gateway.process.terminate()
        assert gateway.process.wait(PATIENCE) == 0
    assert answer_to(first) == answer_to(second) == (False, ["the gateway is stopping"])
    assert not gateway.log_lines("^reloaded")


@pytest.mark.parametrize("limit, in_use", [(resource.RLIMIT_AS, "VmSize"),
                                           (resource.RLIMIT_DATA, "VmData")])
def test_too_little_memory_fails_the_reload_and_not_the_gateway(site, limit, in_use):
    gateway = site.start()
    pid = gateway.process.pid
    assert gateway.reload()
    site.map.write_text("address,tag,type,comment\n" + "".join(
        f"{row},gateway.heartbeat,u16,{'x' * 60}\n" for row in range(10000)))
    usual = resource.prlimit(pid, limit)
    resource.prlimit(pid, limit, ((status_number(pid, in_use) + 20000) * 1024, usual[1]))
    assert not gateway.reload()
    assert gateway.log_lines("map.csv.* not enough memory")
    assert gateway.words(0, unit=2) == [2]
    resource.prlimit(pid, limit, usual)
    assert gateway.reload()
