"""What the daemon tells systemd and the journal, heard on sockets of the tests' own."""

import os
import pty
import select
import signal
import socket
import subprocess
import time

import pytest

from gateway import MBGATED, PATIENCE, config_text, free_port, wait_until

# Runs the daemon with $0 as its /run/systemd/journal, and standard error named as the journal's.
WITH_JOURNAL = ["unshare", "--map-root-user", "--mount", "sh", "-ec", """
    mount -t tmpfs none /run
    mkdir /run/systemd
    ln -s "$0" /run/systemd/journal
    JOURNAL_STREAM=${JOURNAL_STREAM:-$(stat -L -c %d:%i /dev/stderr)} exec "$@"
"""]


class Inbox:
    """A datagram socket whose messages are lines of KEY=VALUE."""

    def __init__(self, path):
        self.path = str(path)
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(self.path)
        self.socket.settimeout(PATIENCE)

    def next(self):
        return dict(line.split("=", 1) for line in self.socket.recv(65536).decode().splitlines())

    def until(self, **fields):
        """The messages up to and including the first with these fields."""
        deadline = time.monotonic() + PATIENCE
        messages = [self.next()]
        while not fields.items() <= messages[-1].items():
            assert time.monotonic() < deadline, f"no {fields} in {messages}"
            messages.append(self.next())
        return messages

    def waiting(self):
        messages = []
        while select.select([self.socket], [], [], 0)[0]:
            messages.append(self.next())
        return messages


@pytest.fixture
def open_inbox(folder, make_rig):
    """Closes before the gateway stops, which a full inbox would hold up."""
    inboxes = []

    def open_one(name):
        inboxes.append(Inbox(folder / name))
        return inboxes[-1]
    yield open_one
    for inbox in inboxes:
        inbox.socket.close()


@pytest.fixture
def manager(open_inbox):
    inbox = open_inbox("notify")
    inbox.environment = {"NOTIFY_SOCKET": inbox.path}
    return inbox


@pytest.fixture
def journal(open_inbox, folder):
    inbox = open_inbox("socket")
    inbox.prefix = [*WITH_JOURNAL, folder]
    if subprocess.run([*inbox.prefix, "true"]).returncode != 0:
        pytest.skip("this machine allows no mount namespace")
    return inbox


@pytest.fixture
def launch(folder):
    """For starts that Gateway cannot wait for. Gives the process, and ends it after the test."""
    processes = []

    def start(config, prefix=(), environment=None, **popen):
        (folder / "gateway.conf").write_text(config_text(config))
        processes.append(subprocess.Popen([*prefix, MBGATED, "-c", folder / "gateway.conf"],
                                          env={**os.environ, **(environment or {})}, **popen))
        return processes[-1]
    yield start
    for process in processes:
        process.kill()
        process.wait()


def on_loopback(port, **sections):
    return {"server": {"listen": f"127.0.0.1:{port}"}, **sections}


def read_layout_version(client):
    client.sendall(bytes.fromhex("0001 0000 0006 01 03 0001 0001"))
    return client.recv(100)[-1]


def write_to_block_zero(client, address):
    client.sendall(bytes.fromhex(f"0001 0000 0006 01 06 {address:04x} 0001"))
    return client.recv(100)[-1]


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)


def test_ready_means_listening(launch, manager):
    port = free_port()
    launch(on_loopback(port), environment=manager.environment)
    assert manager.until(READY="1") == [{"STATUS": "No device is configured"}, {"READY": "1"}]
    with connect(port) as client:
        assert read_layout_version(client) == 1


def test_a_failed_start_is_never_ready(launch, manager):
    assert launch({"servers": {}}, environment=manager.environment).wait(PATIENCE) == 78
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = on_loopback(taken.getsockname()[1])
        assert launch(config, environment=manager.environment).wait(PATIENCE) == 69
    assert manager.waiting() == []


def test_the_status_follows_the_devices(make_rig, manager):
    rig = make_rig("heater", "ssa", "oven")
    rig.device("oven")["enabled"] = False
    rig.sim.line("heater", "unplug")
    rig.start(wait=False, environment={**manager.environment, "WATCHDOG_USEC": "300000"})
    manager.until(READY="1")
    manager.until(STATUS="1 of 3 devices answering; offline: heater; disabled: oven")
    rig.sim.line("heater", "plug")
    manager.until(STATUS="2 of 3 devices answering; disabled: oven")


def test_the_status_counts_the_names_that_it_leaves_out(start_gateway, manager, folder):
    names = [f"{number:02}".ljust(47, "x") for number in range(20)]
    start_gateway({
        "lines": [{"name": "bus", "serial": f"{folder}/absent", "baud": 9600, "format": "8N1"}],
        "devices": [{"name": name, "driver": "sinclair", "line": "bus", "address": number + 1,
                     "block": number + 1, "enabled": number < 10}
                    for number, name in enumerate(names)],
    }, environment={**manager.environment, "WATCHDOG_USEC": "300000"})
    manager.until(STATUS=f"0 of 20 devices answering; offline: {', '.join(names[:8])} and 2 more"
                         f"; disabled: {', '.join(names[10:18])} and 2 more")


def test_a_reload_ends_in_ready_and_a_failure_stays_in_the_status(start_gateway, manager):
    gateway = start_gateway({}, environment=manager.environment)
    manager.until(READY="1")
    for text, status in [("nonsense", "No device is configured; the last reload failed"),
                         (None, "No device is configured")]:
        before = time.monotonic_ns() // 1000
        gateway.reload(text)
        reloading, *rest = manager.until(READY="1")
        assert reloading["RELOADING"] == "1"
        assert before <= int(reloading["MONOTONIC_USEC"]) <= time.monotonic_ns() // 1000
        assert rest == [{"STATUS": status}, {"READY": "1"}]


def test_the_watchdog_is_fed_while_a_device_keeps_its_line_waiting(make_rig, manager):
    rig = make_rig("heater")
    rig.device("heater")["timeout_ms"] = 30000
    rig.sim.fault("heater", "silent")
    rig.start(wait=False, environment={**manager.environment, "WATCHDOG_USEC": "150000"})
    wait_until(lambda: manager.until(WATCHDOG="1") and rig.sim.stats("heater")["requests"])
    for _ in range(15):
        manager.until(WATCHDOG="1")
    assert rig.sim.stats("heater")["requests"] == 1


@pytest.mark.parametrize("environment", [{}, {"WATCHDOG_USEC": "30000", "WATCHDOG_PID": "1"}])
def test_only_its_own_watchdog_is_fed(start_gateway, manager, environment):
    gateway = start_gateway({}, environment={**manager.environment, **environment})
    gateway.stop()
    assert manager.waiting()[1:] == [{"READY": "1"}, {"STOPPING": "1", "STATUS": ""}]


def test_a_stop_does_not_wait_out_a_hanging_write(make_rig):
    rig = make_rig("heater")
    rig.device("heater")["timeout_ms"] = 60000  # longer than the client waits
    gateway = rig.start()
    rig.sim.fault("heater", "silent", function=6)
    with connect(gateway.port) as client:
        client.sendall(bytes.fromhex("0001 0000 000b 01 10 03f2 0002 04 42a0 0000"))
        wait_until(lambda: rig.sim.writes("heater"), "the write")
        gateway.process.send_signal(signal.SIGTERM)
        assert client.recv(100)[-2:] == b"\x90\x0b"
        assert client.recv(100) == b""


def test_sockets_from_systemd_replace_the_configured_port(launch, manager, cleanup):
    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    datagrams = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    early_client = cleanup.enter_context(connect(listener.getsockname()[1]))
    configured = free_port()
    hand_over = 'LISTEN_PID=$$ LISTEN_FDS=2 exec "$0" "$@" 3<&0 4>&1'
    process = launch(on_loopback(configured), ["sh", "-c", hand_over], manager.environment,
                     stdin=listener, stdout=datagrams, stderr=subprocess.PIPE, text=True)
    manager.until(READY="1")
    assert read_layout_version(early_client) == 1

    process.send_signal(signal.SIGHUP)
    manager.until(READY="1")
    with connect(listener.getsockname()[1]) as client:
        assert read_layout_version(client) == 1
    with pytest.raises(ConnectionRefusedError):
        connect(configured)
    process.terminate()
    assert "not a TCP listener" in process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0


def test_journal_entries_have_priorities_and_fields(make_rig, launch, journal):
    rig = make_rig("heater")
    port = free_port()
    launch({**rig.config, **on_loopback(port)}, journal.prefix)
    online = journal.until(MESSAGE="heater is online")[-1]
    assert (online["MBGATE_DEVICE"], online["MBGATE_LINE"]) == ("heater", "heater")
    assert online["SYSLOG_IDENTIFIER"] == "mbgated"
    with connect(port) as client:
        client.sendall(bytes.fromhex("0001 0000 000b 01 10 03f2 0002 04 42a0 0000"))
        write = journal.until(MBGATE_CLIENT="127.0.0.1", MBGATE_DEVICE="heater", PRIORITY="6")[-1]
    assert write["MESSAGE"].startswith(f"write {write['MBGATE_TAG']} by 127.0.0.1")
    rig.sim.line("heater", "unplug")
    down = journal.until(MBGATE_LINE="heater", PRIORITY="3")[-1]
    assert down["MESSAGE"].startswith("line heater is down")


def test_a_journal_that_takes_nothing_holds_up_no_client(launch, journal, manager, folder):
    port = free_port()
    with (folder / "stderr").open("w") as stderr:
        launch(on_loopback(port), journal.prefix, manager.environment, stderr=stderr)
    manager.until(READY="1")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as filler:
        filler.setblocking(False)
        filler.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
        with pytest.raises(BlockingIOError):
            while True:
                filler.sendto(b"MESSAGE=filler", journal.path)
        with connect(port) as client:
            assert [write_to_block_zero(client, address) for address in range(50)] == [2] * 50
    entries = "\n".join(entry["MESSAGE"] for entry in journal.waiting())
    assert (entries + (folder / "stderr").read_text()).count("exception 02") == 50


def test_a_terminal_gets_plain_lines(launch, journal):
    """Also one that was started by systemd, and so has inherited JOURNAL_STREAM."""
    screen, terminal = pty.openpty()
    process = launch({"servers": {}}, journal.prefix, {"JOURNAL_STREAM": "1:2"}, stderr=terminal)
    assert process.wait(PATIENCE) == 78
    os.close(terminal)
    with open(screen, "rb", buffering=0) as output:
        assert output.read(1000).endswith(
            b'gateway.conf:1: unknown key "servers" in the file; did you mean "server"?\r\n')
    assert journal.waiting() == []
