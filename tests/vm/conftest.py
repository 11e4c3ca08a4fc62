"""One machine for the whole run, with the package installed and the simulator behind its ports."""

import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pytest

from machine import Machine
from service import Service
from simulator import Simulator

PACKAGE = Path(os.environ["MBGATE_PACKAGE"])
LINES = ["uart,tcp,rtu,19200,8N1,heater=shimaden-pac46@1",
         "usb,tcp,ascii,19200,7E1,chiller=smc-hrl@1"]


def make_next_release(folder):
    """The same package with a higher version and another default configuration."""
    tree = folder / "next"
    subprocess.run(["dpkg-deb", "--raw-extract", PACKAGE, tree], check=True)
    subprocess.run(["sed", "-i", "s/^Version: .*/&+next/", tree / "DEBIAN/control"], check=True)
    with (tree / "etc/mbgate/mbgate.conf").open("a") as default:
        default.write("# A new remark.\n")
    subprocess.run(["dpkg-deb", "--root-owner-group", "--build", tree], check=True)
    return folder / "next.deb"


@pytest.fixture(scope="session")
def folder():
    with tempfile.TemporaryDirectory(prefix="mbgate-") as path:
        yield Path(path)


@pytest.fixture(scope="session")
def sim(folder):
    with Simulator(folder / "sim", LINES) as simulator:
        yield simulator


@pytest.fixture(scope="session")
def machine(folder, sim):
    with tarfile.open(folder / "packages.tar", "w") as archive:
        archive.add(PACKAGE, "mbgate.deb")
        archive.add(os.environ["MBGATE_RELEASED"], "released")
        archive.add(next(PACKAGE.parent.glob("mbgate-mqtt_*.deb")), "mqtt.deb")
        archive.add(make_next_release(folder), "next.deb")
    machine = Machine(folder, sim.endpoint("uart"), sim.endpoint("usb"), folder / "packages.tar")
    try:
        machine.wait_for_boot()
        machine.run("tar -C /root -xf /dev/vdb; dpkg -i /root/mbgate.deb")
        yield machine
    finally:
        machine.stop()


@pytest.fixture
def service(machine):
    return Service(machine)


@pytest.fixture
def plant(service, sim):
    """The service, polling both devices. Nothing may reach them that a test did not ask for."""
    service.poll_both_devices()
    mark = sim.mark()
    yield service
    if not service.may_write:
        assert sim.writes("heater", mark) == sim.writes("chiller", mark) == []
