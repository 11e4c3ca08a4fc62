"""The gateway in the machine, as its administrator sees it."""

import json

from gateway import wait_until

CONFIG_PATH = "/etc/mbgate/mbgate.conf"
ADAPTER = "/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_PLANT1-if00-port0"
PLANT = """
control = { socket = "/run/mbgate/control"; };
lines = (
  { name = "uart"; serial = "/dev/ttyS1"; baud = 19200; format = "8N1"; },
  { name = "usb"; serial = "%s"; baud = 19200; format = "7E1"; framing = "ascii"; }
);
devices = (
  { name = "heater"; driver = "shimaden-pac46"; line = "uart"; block = 1; unit = 11;
    timeout_ms = 2000; options = { rated_current = 100; }; },
  { name = "chiller"; driver = "smc-hrl"; line = "usb"; block = 2; unit = 12; timeout_ms = 2000; }
);
""" % ADAPTER
ALL_ANSWERING = "2 of 2 devices answering"


class Service:
    def __init__(self, machine):
        self.machine = machine
        self.may_write = False
        self._cursor = json.loads(machine.run("journalctl -n 1 -o json"))["__CURSOR"]

    def __getitem__(self, name):
        return self.machine.run(f"systemctl show --value -p {name} mbgated")

    def wait_for(self, name, value):
        wait_until(lambda: self[name] == value, f"{name} to be {value}", patience=120)

    def wait_for_new_process(self, old):
        wait_until(lambda: self["MainPID"] not in (old, "0"), "another process", patience=120)
        self.wait_for("ActiveState", "active")
        self.wait_for("StatusText", ALL_ANSWERING)

    def configure(self, text):
        self.machine.write(CONFIG_PATH, text)

    def poll_both_devices(self):
        self.configure(PLANT)
        if self.machine.attempt(f"test -e {ADAPTER}")[0]:
            self.machine.plug_adapter()
        self.machine.run("systemctl reload-or-restart mbgated")
        self.wait_for("StatusText", ALL_ANSWERING)

    def read_command(self, address, kind="4:float -B", unit=1):
        return f"mbpoll -1 -0 -q -o 10 -a {unit} -t {kind} -r {address} 127.0.0.1"

    def read(self, *arguments, **keywords):
        """One value, through port 502."""
        return float(self.machine.run(self.read_command(*arguments, **keywords)).split()[-1])

    def journal(self, matches="-u mbgated"):
        """The entries since this object was made."""
        text = self.machine.run(
            f"journalctl --sync; journalctl -q -o json --cursor '{self._cursor}' {matches}")
        # With matches, --after-cursor would skip the first entry that has them.
        entries = map(json.loads, text.splitlines())
        return [entry for entry in entries if entry["__CURSOR"] != self._cursor]

    def messages(self):
        return "\n".join(entry["MESSAGE"] for entry in self.journal())
