"""What /proc tells of a running daemon."""

import os
import re
import signal
from contextlib import contextmanager
from pathlib import Path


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
