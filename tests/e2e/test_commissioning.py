"""The commands of docs/commissioning.md as printed, but in a folder and on ports of the test's."""

import os
import re
import signal
import subprocess

from admin import MBGATECTL
from gateway import MBGATED, PATIENCE, ROOT, free_port
from simulator import BUILD

TEXT = (ROOT / "docs/commissioning.md").read_text()
WITH_HARDWARE, WITHOUT_HARDWARE, *STEPS = re.findall(r"```sh\n(.*?)```", TEXT, re.S)
[SCAN_RESULT] = re.findall(r"```text\n(.*?)```", TEXT, re.S)
[FINISH] = re.findall(r"`(kill .*?)`", TEXT)
PATH = f"{MBGATED.parent}:{MBGATECTL.parent}:{BUILD / 'src/sim'}:{os.environ['PATH']}"
# A busy machine may need longer than the page waits.
PATIENT_SLEEP = """sleep() {
    until [ -e "$adapter" ] && mbgatectl status >/dev/null 2>&1; do command sleep 0.1; done
}
"""


def paste(commands, folder):
    """Returns all that they print. Each must succeed."""
    with (folder / "output").open("w+") as output:
        shell = subprocess.Popen(["bash", "-euc", commands], cwd=folder, start_new_session=True,
                                 env={**os.environ, "PATH": PATH}, stdout=output, stderr=output)
        try:
            shell.wait(2 * PATIENCE)
        finally:
            if shell.returncode != 0:
                print((folder / "output").read_text())
                os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == 0
    return (folder / "output").read_text()


def test_the_rehearsal_works_as_pasted(folder):
    commands = "".join([PATIENT_SLEEP, WITHOUT_HARDWARE, *STEPS, FINISH, "; wait"])
    commands = re.sub(r"\b[18]502\b", lambda _: str(free_port()), commands)
    output = paste(commands.replace("/tmp/plant", str(folder)), folder)
    for expected in ["No lines", "No devices", "No clients", SCAN_RESULT, "heater is online",
                     "123456", "[1004]:", "server.allow_write changed"]:
        assert expected in output
    assert len(re.findall(r"^write heater.control_input_override by ", output, re.M)) == 2
    assert "heater.output_power,1,1004,401005," in (folder / "tags.csv").read_text()


def test_the_start_with_hardware_writes_a_sound_file_and_keeps_the_old_one(folder):
    """The file is only checked, since it names the real ports."""
    installed = (ROOT / "conf/mbgate.conf").read_text()
    (folder / "mbgate.conf").write_text(installed)
    paste('systemctl() { mbgated -c "$conf" --check; }\n'
          + WITH_HARDWARE.replace("/etc/mbgate", str(folder)), folder)
    assert (folder / "mbgate.conf.old").read_text() == installed
