"""Who gets a session over TLS, what it may do, and what unfinished handshakes can harm."""

import socket
import ssl
import time

import pytest
from cryptography.x509 import ExtendedKeyUsageOID

from admin import ESCAPE, Admin
from gateway import free_port, wait_until
from pki import Certificate, Site, utf8_string
from process import is_asleep, stopped
from raw_client import RawClient, frame, read_pdu
from writes import BUSY, DONE, FORBIDDEN, OVERRIDE, TOO_LONG, override, overrides_sent

VERSIONS = pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3],
                                   ids=["1.2", "1.3"])


@pytest.fixture
def rig(make_rig):
    return make_rig("heater")


@pytest.fixture
def site(rig, folder):
    return Site(rig.config, folder)


def test_the_role_decides_in_place_of_allow_write(rig, site):
    rig.config["server"].update(allow_read=["127.0.0.1", "127.0.0.2"], allow_write=["127.0.0.1"])
    gateway = rig.start()
    for role in None, "Viewer", "operator", "Operator ", "Oper":
        with site.connect(site.authority.issue("hmi", role)) as client:
            assert client.is_served() and client.ask(override(1)) == FORBIDDEN
    with site.connect(site.authority.issue("hmi")) as client:
        assert client.ask(b"\x06\x00\x04\x00\x01") == b"\x86\x01"
    with site.connect(site.operator, "127.0.0.2") as client:
        assert client.ask(override(20)) == DONE
    assert not site.admits(site.operator, source="127.0.0.3")
    assert overrides_sent(rig.sim) == [20]
    assert gateway.log_lines(rf"write {OVERRIDE} by 127.0.0.2 \(role Operator, CN=scada\): .*ok")
    assert gateway.log_lines(r"by 127.0.0.1 \(role Viewer, CN=hmi\): .*01, .*write_roles")
    assert gateway.log_lines(r"holding:4 by 127.0.0.1 \(no role, CN=hmi\): .*01, .*write_roles")
    assert not gateway.log_lines("allow_write")


def test_a_client_over_tls_feeds_the_failsafe_by_its_address(rig, site):
    rig.config["failsafe"] = {"timeout_ms": 600000, "clients": ["127.0.0.2"],
                              "actions": [{"tag": OVERRIDE, "value": 0}]}
    gateway = rig.start()
    assert site.admits(site.operator, source="127.0.0.3")
    assert gateway.read("gateway.failsafe_state") == 1
    assert site.admits(site.operator, source="127.0.0.2")
    assert gateway.read("gateway.failsafe_state") == 2


def test_a_malformed_or_doubled_role_is_no_role(rig, site):
    gateway = rig.start()
    sound = utf8_string("Operator")
    cases = [[sound, sound], [sound, utf8_string("Viewer")], [b"\x05\x00", sound],
             [b"\x13" + sound[1:]], [b"Operator"], [sound + b"\0"], [b"\x0c\x09" + sound[2:]],
             [b"\x0c\x81" + sound[1:]], [b"\x2c\x0a" + sound], [utf8_string("Operator\0s")],
             [b"\x0c\x09Operator\xff"], [utf8_string("")], [utf8_string("Operator".ljust(64))]]
    for roles in cases:
        with site.connect(site.authority.issue("odd", roles=roles)) as client:
            assert client.is_served() and client.ask(override(1)) == FORBIDDEN, roles
    warnings = gateway.log_lines(r"\(no role, CN=odd\) may only read: the role in its certificate")
    assert len(warnings) == len(cases) and warnings[0].endswith("is given twice")
    assert rig.sim.writes("heater") == []


@VERSIONS
def test_a_flawed_certificate_gets_no_session_and_one_line(start_gateway, folder, version):
    config = {}
    site = Site(config, folder)
    revoked = site.authority.issue("lost", "Operator")
    site.keys["crl"] = site.authority.revoke(revoked)
    gateway = start_gateway(config)
    namesake = Certificate(folder, "Plant CA", authority=True)
    for count, (certificate, cause) in enumerate([
            (None, "it showed no certificate"),
            (namesake.issue("fake", "Operator"), "CN=fake is refused: it is not from an authority"),
            (site.authority.issue("old", days=(-9, -1)), "CN=old is refused: it has expired"),
            (site.authority.issue("new", days=(1, 9)), "CN=new is refused: it is not valid yet"),
            (site.authority.issue("server", usage=ExtendedKeyUsageOID.SERVER_AUTH), "for a client"),
            (revoked, "CN=lost is refused: it is revoked"),
    ], 1):
        assert not site.admits(certificate, version=version)
        gateway.wait_for_log(f"refused 127.0.0.1: .*{cause}")
        assert len(gateway.log_lines("refused")) == count
    assert not site.admits(site.operator.issue("self-made", "Operator"), version=version)
    for _ in range(30):
        assert not site.admits(revoked, version=version)
    assert site.admits(site.operator, version=version)
    assert len(gateway.log_lines("refused")) <= 7


def test_the_log_tells_of_clients_that_are_set_up_wrongly(start_gateway, folder):
    config = {}
    site = Site(config, folder)
    gateway = start_gateway(config)
    with RawClient(site.port) as plain:
        assert not plain.is_served()
    gateway.wait_for_log("refused 127.0.0.1: it does not speak TLS")
    site.authority = Certificate(folder, "Another CA", authority=True)
    assert not site.admits(site.operator)
    gateway.wait_for_log("does it trust the gateway's certificate")


def test_status_names_subject_and_role_as_text(rig, site, folder):
    admin = Admin(rig.config, folder)
    gateway = rig.start()
    odd = site.authority.issue(f"Größe,\n{ESCAPE}", "Schichtführer", days=(-1, 99))
    with site.connect(odd, "127.0.0.2") as client:
        assert client.ask(override(1)) == FORBIDDEN
        plain, secure = admin.json("status")["clients"]
        printed = admin.run("status").stdout
    assert "subject" not in plain
    assert (secure["address"], secure["role"], secure["expires"], secure["may_write"]) == (
        "127.0.0.2", "Schichtführer", odd.expiry, False)
    assert secure["subject"].startswith(r"CN=Größe\,\0A\1B") and secure["subject"].isprintable()
    name = f"role Schichtführer, {secure['subject']}"
    assert name in printed and f"({name})" in gateway.log()


@VERSIONS
def test_requests_need_not_line_up_with_records(rig, site, version):
    rig.start()
    with site.connect(site.operator, version=version) as client:
        for byte in frame(read_pdu(1, 1), 77):
            client.send(bytes([byte]))
        assert client.receive() == (77, b"\x03\x02\x00\x01")
        # Records larger than the session's input, behind a write that keeps it waiting.
        reads = b"".join(frame(read_pdu(1100, 2), n) for n in range(3000))
        client.send(frame(override(20)) + reads)
        assert client.receive()[1] == DONE
        value = b"\x03\x04" + override(20)[-4:]
        assert [client.receive() for _ in range(3000)] == [(n, value) for n in range(3000)]


def test_a_client_that_reads_late_gets_every_reply(rig, site):
    gateway = rig.start()
    with site.connect(site.operator) as hoarder:
        hoarder.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        hoarder.send(b"".join(frame(read_pdu(0, 125), n) for n in range(4000)))
        rig.wait_for_requests("heater", 3)
        wait_until(lambda: is_asleep(gateway.process.pid), "the daemon not to spin")
        assert [hoarder.receive()[0] for _ in range(4000)] == list(range(4000))


def test_bytes_slipped_into_a_session_end_it(rig, site):
    gateway = rig.start()
    with site.connect(site.operator) as client:
        assert client.is_served()
        socket.socket.sendall(client.socket, frame(override(1)))
        gateway.wait_for_log(r"closed the connection of 127.0.0.1 \(role Operator")
    assert rig.sim.writes("heater") == []


def test_a_crowd_of_handshakes_is_capped_timed_out_and_harms_nobody(make_rig, folder, cleanup):
    rig = make_rig("heater", "chiller")
    rig.config["server"]["max_clients"] = 3
    site, admin = Site(rig.config, folder, rsa_bits=2048), Admin(rig.config, folder)
    gateway = rig.start()
    reader = cleanup.enter_context(site.connect(site.authority.issue("hmi")))
    assert reader.is_served()  # so its own handshake has ended
    slow = cleanup.enter_context(RawClient(site.port, "127.0.0.3"))
    hello = site.client_hello()
    crowd = [cleanup.enter_context(RawClient(site.port, "127.0.0.2")) for _ in range(200)]
    for index, stranger in enumerate(crowd[-60:]):
        stranger.send([hello, hello, hello[:50], b""][index % 4])
    wait_until(lambda: admin.json("status")["server"]["refused"] >= 201 - 64, "the cap")
    assert admin.json("status")["server"]["handshakes"] == 64

    slow.socket = site.context(site.operator).wrap_socket(slow.socket, server_hostname="127.0.0.1")
    cleanup.enter_context(slow)
    assert slow.ask(override(20)) == DONE
    wait_until(lambda: admin.json("status")["server"]["handshakes"] == 0, "the deadline")
    assert crowd[-1].socket.recv(1) == b""
    assert reader.is_served()
    status = admin.json("status")
    assert (status["server"]["evicted"], status["server"]["refused"]) == (0, 200)
    assert not any(any(line["errors"].values()) for line in status["lines"])
    assert len(gateway.log_lines("refused")) <= 6


@VERSIONS
def test_only_fresh_writes_are_sent_after_a_stop(rig, site, cleanup, version):
    gateway = rig.start()
    quitter, insistent, idle = clients = [
        cleanup.enter_context(site.connect(site.operator, version=version)) for _ in range(3)]
    assert all(client.is_served() for client in clients)
    proxy_port = free_port()
    cleanup.enter_context(site.stunnel(site.operator, proxy_port, site.port,
                                       sslVersionMax=version.name.replace("_", ".")))
    with stopped(gateway.process):
        quitter.send(frame(override(1)))
        insistent.send(frame(override(2)))
        # stunnel keeps this one until its handshake ends.
        proxied = cleanup.enter_context(RawClient(proxy_port))
        proxied.send(frame(override(3)))
        time.sleep(TOO_LONG)
        quitter.socket.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            quitter.socket.unwrap()  # its goodbye is the latest record
        insistent.send(frame(override(40)))
        idle.send(frame(override(50)))
    assert [insistent.receive()[1] for _ in range(2)] == [BUSY, DONE]
    assert idle.receive()[1] == DONE
    assert proxied.receive()[1] == BUSY
    assert proxied.ask(override(60)) == DONE
    assert overrides_sent(rig.sim) == [40, 50, 60]
