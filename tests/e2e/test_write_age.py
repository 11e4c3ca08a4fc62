"""A write's three seconds count from its arrival in the kernel, whatever keeps the daemon away."""

import json
import resource
import socket
import time

from admin import Admin
from gateway import PATIENCE, config_text, wait_until
from process import is_waiting_on_a_socket, socket_activated, stopped
from raw_client import RawClient, frame, read_pdu
from wall_clock import WallClock
from writes import BUSY, DONE, OVERRIDE, TOO_LONG, override, overrides_sent


def test_only_fresh_writes_are_sent_after_a_stop(make_rig, cleanup):
    rig = make_rig("heater")
    gateway = rig.start()

    def connect():
        return cleanup.enter_context(RawClient(gateway.port))

    crowd = [connect() for _ in range(40)]  # more than the queue of writes holds
    quitter, insistent, reader, idle = connect(), connect(), connect(), connect()
    assert all(client.is_served() for client in [*crowd, quitter, insistent, reader, idle])
    with stopped(gateway.process):
        unaccepted, unaccepted_insistent, unaccepted_idle = connect(), connect(), connect()
        for client in [*crowd, quitter, insistent, reader, unaccepted, unaccepted_insistent]:
            client.send(frame(override(1)))
        time.sleep(TOO_LONG)
        quitter.socket.close()
        reader.send(frame(read_pdu(1, 1)))
        insistent.send(frame(override(20)))
        unaccepted_insistent.send(frame(override(30)))
        idle.send(frame(override(40)) + frame(read_pdu(1, 1)))
        unaccepted_idle.send(frame(override(50)) + frame(read_pdu(1, 1)))
    for client in [*crowd, insistent, reader, unaccepted, unaccepted_insistent]:
        assert client.receive()[1] == BUSY
    for client in [insistent, unaccepted_insistent, idle, unaccepted_idle]:
        assert client.receive()[1] == DONE
    assert overrides_sent(rig.sim) == [20, 30, 40, 50]


def test_the_control_socket_follows_the_same_rule(make_rig, folder, cleanup):
    rig = make_rig("heater")
    admin = Admin(rig.config, folder)
    gateway = rig.start()

    def request(value, **more):
        return json.dumps({"command": "set", "tag": OVERRIDE, "value": str(value), **more}) + "\n"

    def start_setting(value):
        """Returns once mbgatectl has sent its request."""
        process = admin.spawn(cleanup, "set", OVERRIDE, str(value))
        wait_until(lambda: is_waiting_on_a_socket(process.pid), "mbgatectl to wait")
        return process

    accepted = cleanup.enter_context(admin.call())
    assert admin.run("status").stdout
    with stopped(gateway.process):
        accepted.sendall(request(1).encode())
        bare = cleanup.enter_context(admin.call(request(2).encode()))
        other_clock = cleanup.enter_context(admin.call(request(3, boottime_us=2**62).encode()))
        start_setting(4).kill()
        patient = start_setting(5)
        time.sleep(TOO_LONG)
        fresh = start_setting(60)
    for call in [accepted, bare, other_clock]:
        assert json.loads(call.makefile().readline())["exception"] == 6
    assert "exception 06" in patient.communicate(timeout=PATIENCE)[1]
    assert fresh.wait(PATIENCE) == 0
    assert overrides_sent(rig.sim) == [60]


def test_writes_age_while_descriptors_are_short(make_rig, folder, cleanup):
    rig = make_rig("heater")
    admin = Admin(rig.config, folder)
    gateway = rig.start()
    pid = gateway.process.pid
    limit = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limit[1]))
    with RawClient(gateway.port) as quitter:
        quitter.send(frame(override(1)))
    admin.call(b'{"command": "set", "tag": "%s", "value": "2"}\n' % OVERRIDE.encode()).close()
    insistent = cleanup.enter_context(RawClient(gateway.port))
    insistent.send(frame(override(3)))
    time.sleep(TOO_LONG)
    insistent.send(frame(override(40)))
    resource.prlimit(pid, resource.RLIMIT_NOFILE, limit)
    assert [insistent.receive()[1] for _ in range(2)] == [BUSY, DONE]
    wait_until(lambda: len(gateway.log_lines(f"write {OVERRIDE}")) == 4, "four writes in the log")
    assert overrides_sent(rig.sim) == [40]


def test_writes_age_in_the_socket_that_systemd_holds(make_rig, folder, cleanup):
    rig = make_rig("heater")
    (folder / "gateway.conf").write_text(config_text(rig.config))
    listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
    client = cleanup.enter_context(RawClient(listener.getsockname()[1]))
    client.send(frame(override(1)))
    time.sleep(TOO_LONG)
    cleanup.enter_context(socket_activated(folder / "gateway.conf", listener))
    assert client.receive()[1] == BUSY
    assert client.ask(override(20)) == DONE
    assert overrides_sent(rig.sim) == [20]


def test_neither_idling_nor_a_step_of_the_wall_clock_makes_a_write_old(make_rig, folder):
    rig = make_rig("heater")
    clock = WallClock(folder)
    gateway = rig.start(environment=clock.environment)
    with RawClient(gateway.port) as client:
        assert client.is_served()
        time.sleep(TOO_LONG)
        for value, step in [(10, 3600), (20, -3600)]:
            # Two segments in one read, of which the kernel dates only the second.
            with stopped(gateway.process):
                clock.set_offset(step)
                client.send(frame(override(value)))
                client.send(frame(read_pdu(1, 1)))
            assert [client.receive()[1][0] for _ in range(2)] == [16, 3]
    assert overrides_sent(rig.sim) == [10, 20]
