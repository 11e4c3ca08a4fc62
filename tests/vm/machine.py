"""A QEMU machine without a network card, with a root shell and two serial lines."""

import json
import os
import shlex
import socket
import subprocess
from pathlib import Path

from gateway import wait_until

IMAGES = Path(os.environ["MBGATE_VM"])
# Without KVM, on a busy host.
TIMEOUT = 300
END_OF_OUTPUT = "command ended with "


class Machine:
    """`uart` and `usb` are the loopback HOST:PORT behind each line. `archive` is /dev/vdb."""

    def __init__(self, folder, uart, usb, archive):
        self.console_path = folder / "console.log"
        with listen(folder / "shell") as shell, listen(folder / "monitor") as monitor:
            self.process = subprocess.Popen(qemu_command(folder, uart, usb, archive))
            self._shell = accept(shell)
            self._monitor = accept(monitor)
        self._ask_qemu("qmp_capabilities")

    def wait_for_boot(self):
        while self._read_line() != "booted\n":
            continue

    def stop(self):
        self.process.kill()
        self.process.wait()

    def _read_line(self):
        line = self._shell.readline()
        assert line, f"the machine has gone:\n{self.console_path.read_text(errors='replace')}"
        return line

    def attempt(self, script):
        """Returns the exit status, and the output and errors as one text."""
        print(f"bash -ec {shlex.quote(script)} </dev/null 2>&1;",
              f"printf '\\n{END_OF_OUTPUT}%d\\n' $?", file=self._shell, flush=True)
        output = ""
        while not (line := self._read_line()).startswith(END_OF_OUTPUT):
            output += line
        return int(line.removeprefix(END_OF_OUTPUT)), output.strip()

    def run(self, script):
        status, output = self.attempt(script)
        assert status == 0, f"{script}\n{output}"
        return output

    def wait_for(self, script):
        wait_until(lambda: self.attempt(script)[0] == 0, script, patience=120)

    def write(self, path, text):
        self.run(f"printf %s {shlex.quote(text)} >{path}")

    def reboot(self):
        print("systemctl reboot", file=self._shell, flush=True)
        self.wait_for_boot()

    def _ask_qemu(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._monitor,
              flush=True)
        while not {"return", "error"} & (answer := json.loads(self._monitor.readline())).keys():
            continue
        assert "return" in answer, answer

    def plug_adapter(self):
        self._ask_qemu("device_add", driver="usb-serial", id="adapter", chardev="usb",
                       serial="PLANT1", **{"always-plugged": True})

    def unplug_adapter(self):
        self._ask_qemu("device_del", id="adapter")


def listen(path):
    listener = socket.create_server(str(path), family=socket.AF_UNIX)
    listener.settimeout(TIMEOUT)
    return listener


def accept(listener):
    connection, _ = listener.accept()
    connection.settimeout(TIMEOUT)
    return connection.makefile("rw", encoding="utf-8", errors="replace")


def qemu_command(folder, uart, usb, archive):
    return [
        "qemu-system-x86_64", "-nodefaults", "-nic", "none", "-display", "none", "-m", "1024",
        "-kernel", IMAGES / "vmlinuz", "-initrd", IMAGES / "initrd.img",
        "-append", "root=/dev/vda rw console=ttyS0 quiet",
        "-drive", f"file={IMAGES}/disk.img,format=raw,if=virtio,snapshot=on",
        "-drive", f"file={archive},format=raw,if=virtio,readonly=on",
        "-serial", f"file:{folder}/console.log",
        "-serial", f"tcp:{uart},nodelay=on",
        "-device", "qemu-xhci",
        "-chardev", "socket,id=usb,host={},port={},nodelay=on".format(*usb.split(":")),
        "-device", "virtio-serial",
        "-chardev", f"socket,id=shell,path={folder}/shell",
        "-device", "virtserialport,chardev=shell,name=shell",
        "-qmp", f"unix:{folder}/monitor",
    ]
