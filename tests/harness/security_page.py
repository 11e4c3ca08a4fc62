"""The examples of docs/security.md, with the gateway on loopback."""

import re

from gateway import ROOT

TEXT = (ROOT / "docs/security.md").read_text().replace("192.0.2.1", "127.0.0.1")
MAKE, INSTALL, SERVER, APPLY, STUNNEL, READ, REVOKE, MEND = re.findall(
    r"```\w*\n(.*?)```", TEXT, re.S)
SERVER = SERVER.replace("0.0.0.0", "127.0.0.1")
[CRL] = re.findall(r"`(crl = .*?)`", TEXT)
