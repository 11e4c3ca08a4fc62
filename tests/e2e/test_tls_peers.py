"""Modbus/TCP Security with clients that others wrote, and the manual's page as it stands."""

import asyncio
import os
import re
import ssl
import subprocess

import pytest
from pymodbus.client import AsyncModbusTlsClient
from pymodbus.framer.socket_framer import ModbusSocketFramer

import security_page as page
from admin import MBGATECTL, start
from gateway import MBGATED, PATIENCE, free_port, outcome, wait_until
from pki import Site, stunnel
from raw_client import RawClient, frame, read_pdu


def strict_client_is_served(folder, port):
    """As Python 3.13 verifies by default."""
    context = ssl.create_default_context(cafile=folder / "plant-ca.pem")
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_cert_chain(folder / "scada.pem", folder / "scada.key")
    with RawClient(port) as client:
        try:
            client.socket = context.wrap_socket(client.socket, server_hostname="127.0.0.1")
        except ssl.SSLCertVerificationError:
            return False
        return client.is_served()


def test_the_security_page_mends_an_authority_without_key_usage(folder, start_gateway):
    def run(commands):
        subprocess.run(["sh", "-ec", commands], cwd=folder, check=True, timeout=PATIENCE)

    port = free_port()
    run(re.sub(r"-addext keyUsage=\S+", "", page.MAKE))
    start_gateway({"server": {"tls": {
        "listen": f"127.0.0.1:{port}", "certificate": f"{folder}/gateway.pem",
        "key": f"{folder}/gateway.key", "client_ca": f"{folder}/plant-ca.pem"}}})
    assert not strict_client_is_served(folder, port)
    run(page.MEND)
    assert strict_client_is_served(folder, port)


def test_the_security_page_leads_to_a_client_that_writes_until_it_is_revoked(
        make_rig, folder, cleanup):
    rig = make_rig("heater")
    admin, gateway, _ = start(rig)
    port, local_port = free_port(), free_port()

    def adapt(text):
        for old, new in [(":802", f":{port}"), ("1502", local_port), ("sudo ", ""),
                         ("-g mbgate", f"-g {os.getgid()}"), ("/etc/mbgate", gateway.directory)]:
            text = text.replace(old, str(new))
        return text

    def run(commands):
        return subprocess.run(["sh", "-ec", adapt(commands)], cwd=folder, capture_output=True,
                              text=True, timeout=PATIENCE)

    def reload(server):
        gateway.path.write_text(re.sub(r"^server = .*\n", adapt(server), plain))
        stand_ins = f"""mbgated() {{ {MBGATED} -c {gateway.path} "$@"; }}
                        systemctl() {{ {MBGATECTL} -s {admin.socket} "$1"; }}\n"""
        return run(stand_ins + page.APPLY).returncode == 0

    plain = gateway.path.read_text()
    assert run(page.MAKE + page.INSTALL).returncode == 0
    assert "CA:TRUE" not in run("openssl x509 -in scada.pem -text").stdout
    assert reload(page.SERVER) and not gateway.log_lines("^warning: .*conf")
    cleanup.enter_context(stunnel(folder, local_port, adapt(page.STUNNEL)))
    wait_until(lambda: "123456" in run(page.READ).stdout, "the check value")
    assert run("mbpoll -0 -o 10 -p 1502 -r 1020 127.0.0.1 1").returncode == 0
    assert len(rig.sim.writes("heater")) == 1
    assert gateway.log_lines(r"write heater.stop_output by 127.0.0.1 \(role Operator, CN=scada\): ")

    assert strict_client_is_served(folder, port)

    assert run(page.REVOKE).returncode == 0
    assert reload(page.SERVER.replace("write_roles", page.CRL + " write_roles"))
    assert run(page.READ).returncode != 0
    gateway.wait_for_log("CN=scada is refused: it is revoked")


def test_pymodbus_reads_with_any_role_and_writes_with_a_listed_one(make_rig, folder):
    rig = make_rig("heater")
    site = Site(rig.config, folder)
    gateway = rig.start()

    async def read_and_write(certificate):
        client = AsyncModbusTlsClient("127.0.0.1", site.port, framer=ModbusSocketFramer,
                                      sslctx=site.context(certificate), timeout=PATIENCE,
                                      server_hostname="127.0.0.1")
        await client.connect()
        read = await client.read_holding_registers(4, 2, slave=1)
        written = await client.write_register(1020, 1, slave=1)
        await client.close()
        return read.registers, outcome(written)

    check_value = gateway.words(4, 2)
    assert asyncio.run(read_and_write(site.authority.issue("hmi", "Viewer"))) == (check_value, 1)
    assert rig.sim.writes("heater") == []
    assert asyncio.run(read_and_write(site.operator)) == (check_value, 0)
    assert gateway.read("heater.stop_output") == 1


def ask_with_s_client(site, options):
    """Whether a read of the layout's version is answered."""
    command = ["openssl", "s_client", "-quiet", "-connect", f"127.0.0.1:{site.port}",
               "-CAfile", site.authority.path, "-verify_return_error", "-cert", site.operator.path,
               "-key", site.operator.key_path, *options.split()]
    # The second frame is impossible, and so ends the connection.
    requests = frame(read_pdu(1, 1)) + frame(b"", length=0)
    result = subprocess.run(command, input=requests, capture_output=True, timeout=PATIENCE)
    return result.stdout == frame(b"\x03\x02\x00\x01")


@pytest.mark.parametrize("rsa_bits, suites", [
    (None, ["ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-ECDSA-AES128-SHA256"]),
    (2048, ["ECDHE-RSA-AES128-GCM-SHA256", "AES128-SHA256"])], ids=["EC", "RSA"])
def test_versions_and_suites(start_gateway, folder, rsa_bits, suites):
    config = {}
    site = Site(config, folder, rsa_bits=rsa_bits)
    gateway = start_gateway(config)
    for options in ["-tls1_3", "-tls1_2 -maxfraglen 512",
                    *(f"-tls1_2 -groups P-256 -cipher {suite}" for suite in suites)]:
        assert ask_with_s_client(site, options), options
    for options in ["-tls1_1 -cipher ALL@SECLEVEL=0", "-tls1_2 -cipher eNULL@SECLEVEL=0",
                    "-tls1_2 -cipher SHA1", "-tls1_3 -groups ffdhe8192"]:
        assert not ask_with_s_client(site, options), options
    gateway.wait_for_log("refused 127.0.0.1: it offers no TLS 1.2 or later")
    gateway.wait_for_log("refused 127.0.0.1: TLS failed: no shared cipher")
