"""Certificates, sound and flawed, and clients that show them."""

import ssl
import subprocess
import tempfile
from contextlib import contextmanager
from datetime import datetime, timedelta, timezone
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from gateway import free_port, wait_until
from raw_client import RawClient

PEM = serialization.Encoding.PEM
ROLE = x509.ObjectIdentifier("1.3.6.1.4.1.50316.802.1")
DAY = 86400


def utf8_string(text):
    return bytes([12, len(text.encode())]) + text.encode()


def in_days(days):
    return datetime.now(timezone.utc).replace(microsecond=0) + timedelta(days=days)


class Certificate:
    """Self-signed without an issuer. `roles` are the values of its role extensions, in DER."""

    def __init__(self, folder, name, issuer=None, roles=(), days=(-900, 900), authority=False,
                 rsa_bits=None, usage=None):
        self.folder, self.issuer = Path(folder), issuer
        self.key = (rsa.generate_private_key(65537, rsa_bits) if rsa_bits
                    else ec.generate_private_key(ec.SECP256R1()))
        self.name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        self.serial = x509.random_serial_number()
        begins, ends = map(in_days, days)
        self.expiry = int(ends.timestamp())
        values = [x509.BasicConstraints(authority, None),
                  x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]),
                  *(x509.UnrecognizedExtension(ROLE, role) for role in roles),
                  *([x509.ExtendedKeyUsage([usage])] if usage else [])]
        signer = issuer or self
        self.pem = x509.CertificateBuilder(
            signer.name, self.name, self.key.public_key(), self.serial,
            begins.replace(tzinfo=None), ends.replace(tzinfo=None),
            [x509.Extension(value.oid, False, value) for value in values],
        ).sign(signer.key, hashes.SHA256()).public_bytes(PEM)
        self.chain = self.pem + (issuer.chain if issuer and issuer.issuer else b"")
        self.path = self.save(self.chain)
        self.key_path = self.save(self.key_pem(serialization.NoEncryption()))

    def key_pem(self, encryption):
        return self.key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, encryption)

    def save(self, content):
        """Returns the path of a new file."""
        with tempfile.NamedTemporaryFile(dir=self.folder, suffix=".pem", delete=False) as file:
            file.write(content)
        return file.name

    def issue(self, name, role=None, **keywords):
        if role:
            keywords["roles"] = [utf8_string(role)]
        return Certificate(self.folder, name, self, **keywords)

    def revoke(self, *certificates, days=900):
        """Returns the path of a list."""
        entries = [x509.RevokedCertificateBuilder(certificate.serial, datetime(2020, 1, 1)).build()
                   for certificate in certificates]
        builder = x509.CertificateRevocationListBuilder(revoked_certificates=entries)
        builder = builder.issuer_name(self.name).last_update(in_days(-900))
        return self.save(
            builder.next_update(in_days(days)).sign(self.key, hashes.SHA256()).public_bytes(PEM))


class Site:
    """Adds a TLS port to a configuration that has yet to start."""

    def __init__(self, config, folder, **gateway_keywords):
        self.authority = Certificate(folder, "Plant CA", authority=True)
        self.gateway = self.authority.issue("gateway", **gateway_keywords)
        self.operator = self.authority.issue("scada", "Operator")
        self.port = free_port()
        self.keys = config.setdefault("server", {})["tls"] = {
            "listen": f"127.0.0.1:{self.port}", "certificate": self.gateway.path,
            "key": self.gateway.key_path, "client_ca": self.authority.path,
            "write_roles": ["Operator"]}

    def context(self, certificate, version=ssl.TLSVersion.TLSv1_3):
        context = ssl.create_default_context(cafile=self.authority.path)
        context.maximum_version = version
        if certificate:
            context.load_cert_chain(certificate.path, certificate.key_path)
        return context

    def connect(self, certificate, source=None, **keywords):
        client = RawClient(self.port, source)
        client.socket = self.context(certificate, **keywords).wrap_socket(
            client.socket, server_hostname="127.0.0.1")
        return client

    def admits(self, certificate, **keywords):
        try:
            with self.connect(certificate, **keywords) as client:
                return client.is_served()
        except (ssl.SSLError, ConnectionError):
            return False

    def client_hello(self):
        outgoing = ssl.MemoryBIO()
        client = self.context(None).wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="127.0.0.1")
        try:
            client.do_handshake()
        except ssl.SSLWantReadError:
            pass
        return outgoing.read()

    def stunnel(self, certificate, port, target, client="yes", **options):
        return stunnel(self.authority.folder, port, f"""
            [mbgate]
            client = {client}
            accept = 127.0.0.1:{port}
            connect = 127.0.0.1:{target}
            cert = {certificate.path}
            key = {certificate.key_path}
            CAfile = {self.authority.path}
            verifyChain = yes
        """ + "".join(f"{key} = {value}\n" for key, value in options.items()))


def is_listening(port):
    return f" 0100007F:{port:04X} 00000000:0000 0A " in Path("/proc/net/tcp").read_text()


@contextmanager
def stunnel(folder, port, services):
    """Gives the process, once it listens on the port."""
    path = folder / f"stunnel-{port}.conf"
    path.write_text("foreground = yes\nsyslog = no\ndebug = err\n" + services)
    with subprocess.Popen(["stunnel", path], cwd=folder) as process:
        try:
            wait_until(lambda: is_listening(port) or process.poll(), "stunnel")
            yield process
        finally:
            process.kill()
