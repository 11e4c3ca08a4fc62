"""Writes to the heater that can be told apart by their values, for tests of which were sent."""

import struct

from raw_client import write_pdu

OVERRIDE = "heater.power_override"
# Seconds that put a write past its deadline. The passing of time is the thing tested.
TOO_LONG = 3.3


def override(percent):
    return write_pdu(1100, *struct.unpack(">HH", struct.pack(">f", percent)))


DONE = override(0)[:5]
FORBIDDEN = b"\x90\x01"
BUSY = b"\x90\x06"


def overrides_sent(sim):
    return sorted(values[0] / 10 for _, _, values in sim.writes("heater"))
