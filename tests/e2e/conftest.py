"""Fixtures that put the real gateway in front of simulated devices."""

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from gateway import Gateway
from rig import LINES, TIMEOUT_MS, Rig

pytest_plugins = ["listed_meter"]


@pytest.fixture
def folder():
    """Like tmp_path, but short enough for a socket's path."""
    path = Path(tempfile.mkdtemp(prefix="mbgate-"))
    yield path
    shutil.rmtree(path)


@pytest.fixture
def cleanup(folder):
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start_gateway(folder, cleanup):
    """start_gateway(config, ...) gives a Gateway that is stopped and checked after the test."""
    def start(config, **keywords):
        gateway = Gateway(tempfile.mkdtemp(dir=folder), config, **keywords)
        cleanup.callback(lambda: print(gateway.log()))
        cleanup.callback(gateway.stop)
        return gateway
    return start


@pytest.fixture
def make_rig(folder, cleanup, start_gateway):
    """make_rig("heater", ...) takes names from LINES, or the simulator's SPECs; none means all."""
    def make(*lines):
        rig = Rig(folder, [LINES.get(line, line) for line in lines or LINES], start_gateway)
        cleanup.callback(rig.finish)
        for device in rig.config["devices"]:
            device["timeout_ms"] = TIMEOUT_MS
        return rig
    return make


@pytest.fixture
def running(make_rig):
    """running("heater", unlock=[...]) gives (gateway, sim), with the keys set on every device."""
    def start(*lines, **keys):
        rig = make_rig(*lines)
        for device in rig.config["devices"]:
            device.update(keys)
        return rig.start(), rig.sim
    return start
