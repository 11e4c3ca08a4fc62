"""RTU frames over TCP."""

import struct

from pymodbus.utilities import computeCRC

from raw_client import RawClient


def rtu(pdu, unit=1):
    body = bytes([unit]) + pdu
    return body + struct.pack(">H", computeCRC(body))


class RtuClient(RawClient):
    def ask(self, pdu, unit=1):
        self.send(rtu(pdu, unit))
        reply = self._exactly(3)
        reply += self._exactly(2 if reply[1] & 0x80 else reply[2] + 2 if reply[1] <= 4 else 5)
        assert reply == rtu(reply[1:-2], unit)
        return reply[1:-2]
