"""What /proc tells of a running daemon."""

import os
import re
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

from gateway import MBGATED


def descriptors(pid):
    """What each open descriptor leads to."""
    targets = []
    for entry in Path(f"/proc/{pid}/fd").iterdir():
        try:
            targets.append(os.readlink(entry))
        except FileNotFoundError:
            continue
    return targets


def status_number(pid, field):
    return int(re.search(rf"^{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text(), re.M)[1])


def is_asleep(pid):
    """Never true of a process that spins, however busy the machine is."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "S"


def is_waiting_on_a_socket(pid):
    return any(target.startswith("socket:") for target in descriptors(pid)) and is_asleep(pid)


@contextmanager
def stopped(process):
    process.send_signal(signal.SIGSTOP)
    os.waitpid(process.pid, os.WUNTRACED)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


@contextmanager
def socket_activated(config_path, listener):
    """The daemon, with the listener as if from systemd."""
    hand_over = 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" "$@" 3<&0'
    with subprocess.Popen(["sh", "-c", hand_over, MBGATED, "-c", config_path],
                          stdin=listener) as daemon:
        try:
            yield daemon
        finally:
            daemon.terminate()
    assert daemon.returncode == 0
