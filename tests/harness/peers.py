"""Starts the Modbus slaves that others wrote."""

import subprocess
import sys
from contextlib import contextmanager

from gateway import ROOT
from simulator import BUILD

LIBMODBUS = [BUILD / "tests/peers/libmodbus-server"]
PYMODBUS = [sys.executable, ROOT / "tests/peers/pymodbus_server.py"]


@contextmanager
def peer(command, *arguments, **popen):
    command = [*command, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **popen) as slave:
        try:
            assert slave.stdout.readline() == b"ready\n"
            yield slave
        finally:
            slave.kill()
