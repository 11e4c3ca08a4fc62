import socket

import pytest

from gateway import free_port
from raw_client import RawClient, write_pdu


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6) as probe:
            probe.bind(("::1", 0))
        return True
    except OSError:
        return False


def test_reading_and_writing_are_allowed_apart_and_refusals_name_the_line_to_add(make_rig):
    rig = make_rig("heater")
    rig.config["server"].update(allow_read=["127.0.0.0/30"], allow_write=["127.0.0.2"])
    gateway = rig.start()
    assert gateway.write("heater.stop_output", 1) == 1
    assert gateway.log_lines(r'heater.stop_output by 127.0.0.1.*allow_write = \[ "127.0.0.1" \]')
    assert rig.sim.writes("heater") == []
    with RawClient(gateway.port, "127.0.0.2") as writer:
        assert writer.ask(write_pdu(1020, 1))[0] == 16
    for _ in range(50):
        with RawClient(gateway.port, "127.0.0.4") as stranger:
            assert not stranger.is_served()
    assert 1 <= len(gateway.log_lines(r'allow_read = \[ "127.0.0.4" \]')) <= 6


@pytest.mark.skipif(not has_ipv6(), reason="the machine has no IPv6 loopback")
def test_ipv6_and_mapped_clients_meet_the_same_rules(make_rig):
    rig = make_rig("heater")
    port = free_port()
    rig.config["server"].update(listen=[f"[::ffff:127.0.0.1]:{port}", f"[::1]:{port}"],
                                allow_read=["127.0.0.1", "127.0.0.2", "::1/128"],
                                allow_write=["127.0.0.2"])
    gateway = rig.start(wait=False)
    with RawClient(port, "127.0.0.2") as mapped, RawClient(port, host="::1") as native:
        assert mapped.ask(write_pdu(1020, 1))[0] == 16
        assert native.ask(write_pdu(1020, 0)) == b"\x90\x01"
    with RawClient(port, "127.0.0.3") as stranger:
        assert not stranger.is_served()
    assert gateway.log_lines("write heater.stop_output by 127.0.0.2: ")


def test_new_rules_bind_existing_connections(running):
    gateway, _ = running("heater")
    with RawClient(gateway.port, "127.0.0.2") as other:
        assert other.is_served()
        assert gateway.write("heater.stop_output", 1) == 0
        gateway.config["server"].update(allow_read=["127.0.0.1"], allow_write=[])
        assert gateway.reload()
        assert not other.is_served()
        assert gateway.write("heater.stop_output", 0) == 1
