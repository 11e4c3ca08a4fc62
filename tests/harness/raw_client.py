"""A client that sends whatever bytes it is told to, for what a stock client never would."""

import socket
import struct

from gateway import PATIENCE


def frame(pdu, transaction=1, unit=1, protocol=0, length=None):
    length = len(pdu) + 1 if length is None else length
    return struct.pack(">HHHB", transaction, protocol, length, unit) + pdu


def read_pdu(address, count, function=3):
    return struct.pack(">BHH", function, address, count)


def write_pdu(address, *words):
    return struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words)


class RawClient:
    def __init__(self, port, source=None, host="127.0.0.1"):
        self.socket = socket.create_connection((host, port), PATIENCE, source and (source, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def _exactly(self, size):
        data = b""
        while len(data) < size:
            if not (part := self.socket.recv(size - len(data))):
                raise ConnectionResetError
            data += part
        return data

    def receive(self):
        """Returns the transaction id and the PDU."""
        transaction, _, length, _ = struct.unpack(">HHHB", self._exactly(7))
        return transaction, self._exactly(length - 1)

    def ask(self, pdu, unit=1):
        self.send(frame(pdu, unit=unit))
        return self.receive()[1]

    def is_served(self):
        try:
            return self.ask(read_pdu(1, 1)) == b"\x03\x02\x00\x01"
        except ConnectionError:
            return False

    def reset(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()
