"""The files of server.tls: --check, reloads, and what happens as they run out."""

import os
import re
import signal
import socket
import ssl
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption

from admin import Admin
from gateway import MBGATED, PATIENCE, config_text, free_port, mbgated, wait_until
from pki import DAY, Certificate, Site
from process import socket_activated
from raw_client import RawClient, frame, read_pdu
from wall_clock import WallClock
from writes import DONE, FORBIDDEN, override


@pytest.fixture
def config():
    return {"server": {"listen": f"127.0.0.1:{free_port()}"}}


@pytest.fixture
def site(config, folder):
    return Site(config, folder)


def check(folder, config):
    """Each key stands on a line of its own."""
    (folder / "site.conf").write_text(config_text(config).replace("; ", ";\n"))
    return mbgated("-c", folder / "site.conf", "--check")


def line_of(folder, key):
    lines = (folder / "site.conf").read_text().splitlines()
    return max(number for number, line in enumerate(lines, 1) if f"{key} = " in line)


def test_check_names_the_line_and_the_cause(config, site, folder):
    save = site.authority.save
    stranger = Certificate(folder, "Plant CA", authority=True)
    sound = dict(site.keys)
    for key, value, cause in [
        ("key", site.operator.key_path, "does not match the certificate"),
        ("key", site.authority.issue("rsa", rsa_bits=2048).key_path, "does not match"),
        ("key", save(site.gateway.key_pem(BestAvailableEncryption(b"secret"))), "passphrase"),
        ("key", site.gateway.path, "holds no private key"),
        ("key", "absent.key", f"{folder}/absent.key does not exist"),
        ("key", "", "must name a file"),
        ("certificate", site.gateway.key_path, "holds no certificate"),
        ("certificate", save(ssl.PEM_cert_to_DER_cert(site.gateway.pem.decode())), "in PEM form"),
        ("certificate", site.authority.issue("weak", rsa_bits=1024).path, "key too small"),
        ("client_ca", save(site.authority.pem + stranger.pem[:300]), "damaged certificate"),
        ("client_ca", site.operator.path, "CN=scada, which is not an authority"),
        ("client_ca", str(folder), "is a directory"),
        ("crl", stranger.revoke(), "no authority in client_ca signed"),
        ("crl", save(b""), "holds no revocation list"),
        ("write_roles", [""], "is no role"),
        ("write_roles", ["x" * 64], "is no role"),
        ("write_roles", ["x"] * 65, "more than 64"),
        ("listen", config["server"]["listen"], "clashes"),
        ("write_role", "Operator", 'did you mean "write_roles"'),
    ]:
        config["server"]["tls"] = sound | {key: value}
        result = check(folder, config)
        assert result.returncode == 78, (key, cause)
        assert re.search(rf"site.conf:{line_of(folder, key)}: .*{cause}", result.stderr)
    config["server"]["tls"] = {}
    assert len(re.findall("is missing from tls", check(folder, config).stderr)) == 3
    assert check(folder, {"server": {"listen": []}}).returncode == 78


def test_files_may_come_from_windows_and_the_map_needs_none(config, site, folder):
    both = site.gateway.pem + Path(site.gateway.key_path).read_bytes()
    path = site.gateway.save(both.decode().replace("\n", "\r\n").encode("utf-16"))
    site.keys.update(certificate=Path(path).name, key=Path(path).name)
    result = check(folder, config)
    assert (result.returncode, result.stderr) == (0, "")
    os.chmod(path, 0o644)
    assert "can be read by every user" in check(folder, config).stderr
    os.remove(path)
    assert mbgated("-c", folder / "site.conf", "--map").returncode == 0
    assert mbgated("-c", folder / "site.conf").returncode == 78


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can try a file as another user")
def test_check_by_root_tries_the_files_as_the_service(config, site, folder):
    check(folder, config)
    (folder / "passwd").write_text("mbgate:x:4242:4242::/:/bin/false\n")
    command = ["unshare", "--mount", "sh", "-ec", 'mount --bind passwd /etc/passwd; exec "$@"', "-"]
    if subprocess.run([*command, "true"], cwd=folder).returncode != 0:
        pytest.skip("this machine allows no mount namespace")

    def unreadable():
        result = subprocess.run([*command, MBGATED, "-c", folder / "site.conf", "--check"],
                                cwd=folder, capture_output=True, text=True, timeout=PATIENCE)
        return re.findall(r"(\w+): the service cannot read", result.stderr)

    for path in site.gateway.path, site.authority.path:
        os.chmod(path, 0o644)
    assert unreadable() == ["certificate", "key", "client_ca"]
    folder.chmod(0o755)
    assert unreadable() == ["key"]
    os.chown(site.gateway.key_path, 0, 4242)
    os.chmod(site.gateway.key_path, 0o640)
    assert unreadable() == []


def test_a_reload_applies_roles_revocations_and_authorities_to_connected_clients(
        make_rig, folder, cleanup):
    rig = make_rig("heater")
    site = Site(rig.config, folder)
    gateway = rig.start()
    branch = site.authority.issue("Branch CA", authority=True)
    certificates = [site.operator, site.authority.issue("laptop", "Engineer"), branch.issue("far")]
    scada, laptop, far = [cleanup.enter_context(site.connect(each)) for each in certificates]
    assert (scada.ask(override(10)), laptop.ask(override(20))) == (DONE, FORBIDDEN)
    assert far.is_served()

    site.keys["write_roles"] = ["Engineer"]
    assert gateway.reload() and gateway.log_lines("server.tls.write_roles changed")
    assert (scada.ask(override(30)), laptop.ask(override(40))) == (FORBIDDEN, DONE)

    site.keys["crl"] = site.authority.revoke(certificates[1])
    assert gateway.reload() and gateway.log_lines("closed .*CN=laptop is refused: it is revoked")
    assert (scada.is_served(), laptop.is_served(), far.is_served()) == (True, False, True)

    os.replace(site.authority.revoke(branch), site.keys["crl"])
    assert gateway.reload() and gateway.log_lines("server.tls.crl changed")
    assert (scada.is_served(), far.is_served()) == (True, False)
    assert [site.admits(each) for each in certificates] == [True, True, False]

    del site.keys["crl"]
    site.keys["client_ca"] = site.authority.save(branch.pem)
    assert gateway.reload() and not scada.is_served()
    assert [site.admits(each) for each in certificates] == [False, False, True]


def test_no_revoked_client_of_a_crowd_is_served_while_the_others_are_judged(
        config, site, start_gateway, cleanup):
    gateway = start_gateway(config)
    laptop = site.authority.issue("laptop")
    crowd = [cleanup.enter_context(site.connect(each)) for each in [site.operator, laptop] * 60]
    assert all(client.is_served() for client in crowd)
    site.keys["crl"] = site.authority.revoke(laptop)
    gateway.path.write_text(config_text(config))
    gateway.process.send_signal(signal.SIGHUP)
    while crowd[1].is_served():  # the first to be closed, at the moment of the reload
        pass
    for client in reversed(crowd):
        with suppress(OSError):
            client.send(frame(read_pdu(1, 1)))
    for client in crowd[3::2]:
        with pytest.raises(OSError):
            client.receive()
    assert [client.receive()[1] for client in crowd[::2]] == [b"\x03\x02\x00\x01"] * 60
    assert all(client.is_served() for client in crowd[::2])


def test_a_revocation_catches_a_handshake_that_is_under_way(config, site, start_gateway):
    gateway = start_gateway(config)
    with RawClient(site.port) as client:
        incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        tls = site.context(site.operator).wrap_bio(incoming, outgoing, server_hostname="127.0.0.1")
        while True:
            try:
                tls.do_handshake()
                break
            except ssl.SSLWantReadError:
                client.send(outgoing.read())
                incoming.write(client.socket.recv(65536))
        site.keys["crl"] = site.authority.revoke(site.operator)
        assert gateway.reload()
        client.send(outgoing.read())
        gateway.wait_for_log("refused 127.0.0.1: .*CN=scada is refused: it is revoked")


def test_a_new_certificate_keeps_the_clients_and_a_bad_one_changes_nothing(
        config, site, start_gateway):
    def shown():
        with site.connect(site.operator) as client:
            return int(client.socket.getpeercert()["serialNumber"], 16)

    gateway = start_gateway(config)
    renewed, expired = site.authority.issue("gateway"), site.authority.issue("old", days=(-9, -1))
    with site.connect(site.operator) as client:
        site.keys["crl"] = site.authority.revoke(site.operator)
        for certificate, key in (renewed, site.gateway), (expired, expired):
            site.keys.update(certificate=certificate.path, key=key.key_path)
            assert not gateway.reload()
            assert client.is_served() and shown() == site.gateway.serial
        del site.keys["crl"]
        site.keys.update(certificate=renewed.path, key=renewed.key_path)
        assert gateway.reload()
        assert client.is_served() and shown() == renewed.serial


def test_a_renewal_gives_one_true_line_for_each_file(config, site, start_gateway):
    gateway = start_gateway(config)
    expected = ["server.tls.certificate changed", "server.tls.key changed"]
    renewed = site.authority.issue("gateway")
    os.replace(renewed.path, site.keys["certificate"])
    os.replace(renewed.key_path, site.keys["key"])
    assert gateway.reload() and gateway.log_lines("changed") == expected
    moved = site.authority.issue("gateway")
    site.keys.update(certificate=moved.path, key=moved.key_path)
    assert gateway.reload() and gateway.log_lines("changed") == 2 * expected


def test_either_port_can_be_closed_and_opened_by_a_reload(config, site, start_gateway):
    gateway = start_gateway(config)
    plain_address = config["server"]["listen"]
    with RawClient(gateway.port) as plain, site.connect(site.operator) as secure:
        assert plain.is_served()
        config["server"]["listen"] = []
        assert gateway.reload()
        assert secure.is_served() and not plain.is_served()
        with pytest.raises(ConnectionRefusedError):
            RawClient(gateway.port)
        with RawClient(site.port) as unfinished:
            config["server"] = {"listen": plain_address}
            assert gateway.reload()
            assert not secure.is_served() and not unfinished.is_served()
    assert gateway.words(1) == [1] and not site.admits(site.operator)
    config["server"]["tls"] = site.keys
    assert gateway.reload() and site.admits(site.operator)


def test_a_closed_plain_port_stays_closed_when_systemd_holds_it(config, site, folder):
    config["server"]["listen"] = []
    assert check(folder, config).returncode == 0
    with socket.create_server(("127.0.0.1", 0)) as listener:
        with socket_activated(folder / "site.conf", listener):
            with RawClient(listener.getsockname()[1]) as plain:
                assert not plain.is_served()
            assert site.admits(site.operator)


def test_expiry_is_announced_a_month_ahead_and_then_enforced(config, folder, start_gateway):
    site = Site(config, folder, days=(-1, 100))
    admin, clock = Admin(config, folder), WallClock(folder)
    brief, revoked = site.authority.issue("brief", days=(-1, 90)), site.authority.issue("lost")
    site.keys["crl"] = site.authority.revoke(revoked, days=95)
    gateway = start_gateway(config, environment=clock.environment)
    with site.connect(brief) as client:
        assert client.is_served()
        dates = dict(re.findall(r'^mbgate_tls_expiry_timestamp_seconds{of="(\w+)"} (\d+)$',
                                admin.fetch("/metrics").text, re.M))
        assert 94 * DAY < int(dates.pop("crl")) - (brief.expiry - 90 * DAY) < 96 * DAY
        assert dates == {"certificate": str(site.gateway.expiry), "client": str(brief.expiry),
                         "client_ca": str(site.authority.expiry)}
        assert "expires" not in gateway.log() + admin.run("status").stdout

        clock.set_offset(61 * DAY)
        gateway.wait_for_log(r"the certificate of 127.0.0.1 \(no role, CN=brief\).* expires on")
        assert not gateway.log_lines("server.tls")
        clock.set_offset(71 * DAY)
        gateway.wait_for_log("server.tls.certificate expires on")
        assert "Warning: server.tls.certificate expires on" in admin.run("status").stdout
        assert client.is_served()

        clock.set_offset(97 * DAY)
        wait_until(lambda: not client.is_served(), "the session to end")
    gateway.wait_for_log("closed .*CN=brief is refused: it has expired")
    gateway.wait_for_log("server.tls.crl expired on")
    assert site.admits(site.operator) and not site.admits(revoked)
    assert len(gateway.log_lines("server.tls.certificate expires")) <= 3


def test_an_expired_certificate_warns_but_does_not_keep_the_gateway_down(
        config, folder, start_gateway):
    Site(config, folder, days=(-9, -1))
    assert re.search(r"site.conf:\d+: .*certificate: .* expired on", check(folder, config).stderr)
    gateway = start_gateway(config)
    assert gateway.words(1) == [1] and gateway.reload()


def test_a_list_that_is_appended_to_the_authorities_is_honoured(
        config, site, folder, start_gateway):
    def appended(authority):
        return authority.save(site.authority.pem + Path(authority.revoke(lost)).read_bytes())

    lost, stolen = site.authority.issue("lost"), site.authority.issue("stolen")
    site.keys.update(client_ca=appended(site.authority), crl=site.authority.revoke(stolen))
    start_gateway(config)
    assert [site.admits(each) for each in (site.operator, lost, stolen)] == [True, False, False]
    site.keys["client_ca"] = appended(Certificate(folder, "Plant CA", authority=True))
    assert re.search("client_ca: .* no authority in client_ca signed", check(folder, config).stderr)


@pytest.mark.parametrize("days", [(-9, -1), (1, 9)], ids=["expired", "not yet valid"])
def test_a_reload_never_locks_all_clients_out(config, site, folder, start_gateway, days):
    gateway = start_gateway(config)
    sound = dict(site.keys)
    own = site.authority.issue("gateway", days=days)
    authority = Certificate(folder, "Next CA", authority=True, days=days)
    under_it = authority.issue("gateway")
    for keys in [{"certificate": own.path, "key": own.key_path}, {"client_ca": authority.path},
                 {"certificate": own.save(under_it.pem + authority.pem), "key": under_it.key_path}]:
        config["server"]["tls"] = sound | keys
        assert not gateway.reload() and site.admits(site.operator)
    assert len(gateway.log_lines("would lock all clients out")) == 3
    # While one authority takes over from another, only one of the two need be valid.
    config["server"]["tls"] = sound | {"client_ca": own.save(authority.pem + site.authority.pem)}
    assert gateway.reload() and site.admits(site.operator)


def test_the_status_names_a_clock_that_is_years_behind(config, site, folder, start_gateway):
    admin, clock = Admin(config, folder), WallClock(folder)
    clock.set_offset(-2000 * DAY)
    gateway = start_gateway(config, environment=clock.environment)
    status = admin.run("status")
    assert not site.admits(site.operator) and gateway.reload()
    assert status.returncode == 1 and "In need of attention: 0" not in status.stdout
    assert re.search(r"client_ca is not valid yet: .* clock says \d{4}.*cannot connect",
                     status.stdout)
    clock.set_offset(0)
    assert admin.run("status").returncode == 0 and site.admits(site.operator)


@pytest.mark.parametrize("kind, works", [
    ("ec -pkeyopt ec_paramgen_curve:P-384", True), ("ec -pkeyopt ec_paramgen_curve:P-521", True),
    ("ed25519", True), ("ec -pkeyopt ec_paramgen_curve:brainpoolP256r1", False),
    ("ec -pkeyopt ec_paramgen_curve:secp256k1", False), ("sm2", False)])
def test_a_key_works_or_is_refused(config, site, folder, start_gateway, kind, works):
    site.keys.update(certificate=str(folder / "own.pem"), key=str(folder / "own.key"))
    subprocess.run(["openssl", "req", "-x509", "-newkey", *kind.split(), "-noenc", "-subj", "/CN=g",
                    "-CA", site.authority.path, "-CAkey", site.authority.key_path,
                    "-addext", "subjectAltName=IP:127.0.0.1", "-out", site.keys["certificate"],
                    "-keyout", site.keys["key"], "-config", os.devnull,
                    "-addext", "authorityKeyIdentifier=none"], check=True, capture_output=True)
    if works:
        start_gateway(config)
        assert site.admits(site.operator)
    else:
        result = check(folder, config)
        assert result.returncode == 78 and f":{line_of(folder, 'certificate')}: " in result.stderr
