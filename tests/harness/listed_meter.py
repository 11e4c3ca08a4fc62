"""A pymodbus server for point lists to describe, and fixtures that put the gateway before it."""

import asyncio
import struct
import threading

import pytest
from pymodbus.datastore import ModbusServerContext, ModbusSlaveContext, ModbusSparseDataBlock
from pymodbus.server.async_io import ModbusTcpServer

from gateway import config_text, free_port, mbgated

VIEW = 11
COILS, DISCRETE, HOLDING, INPUT = 1, 2, 3, 4
ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_ANSWER = 2, 3, 11


def words(format, value):
    data = struct.pack(">" + format, value)
    return list(struct.unpack(f">{len(data) // 2}H", data))


class Meter(ModbusSlaveContext):
    """A Modbus/TCP device with 100 addresses in each table. It records what it is asked."""

    def __init__(self):
        tables = {key: ModbusSparseDataBlock([0] * 100) for key in ("co", "di", "hr", "ir")}
        super().__init__(zero_mode=True, **tables)
        self.requests = []
        self.port = free_port()
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever)
        self.thread.start()
        self.start()

    def validate(self, function, address, count=1):
        self.requests.append((function, address, count))
        return super().validate(function, address, count)

    def writes(self):
        return [request for request in self.requests if request[0] > INPUT]

    def start(self):
        async def listen():
            self.server = ModbusTcpServer(ModbusServerContext(self), allow_reuse_address=True,
                                          address=("127.0.0.1", self.port))
            self.serving = asyncio.create_task(self.server.serve_forever())
            await self.server.serving
        asyncio.run_coroutine_threadsafe(listen(), self.loop).result()

    def stop(self):
        async def hang_up():
            for connection in self.server.active_connections.values():
                connection.transport.abort()
            self.serving.cancel()
            await asyncio.wait(asyncio.all_tasks() - {asyncio.current_task()})
        asyncio.run_coroutine_threadsafe(hang_up(), self.loop).result()

    def close(self):
        self.stop()
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()


@pytest.fixture
def meter(cleanup):
    device = Meter()
    cleanup.callback(device.close)
    return device


def configuration(port, **options):
    return {
        "lines": [{"name": "lan", "tcp": f"127.0.0.1:{port}"}],
        "devices": [{"name": "m", "driver": "generic", "line": "lan", "block": 1, "unit": VIEW,
                     "poll_ms": 50, "options": options}],
    }


@pytest.fixture
def serve(folder, meter, start_gateway):
    """serve(list, option=...) gives a gateway that has read the meter."""
    def start(text, state="online", **options):
        (folder / "list.csv").write_text(text, encoding="utf-8")
        options.setdefault("table", "holding")
        gateway = start_gateway(configuration(meter.port, points="../list.csv", **options))
        gateway.wait_for_state("m", state)
        return gateway
    return start


@pytest.fixture
def run_listed(folder):
    """run_listed(flag, option=...) runs mbgated once, on a configuration beside list.csv."""
    def once(flag, **options):
        path = folder / "check.conf"
        path.write_text(config_text(configuration(1, **{"points": "list.csv", **options})))
        return mbgated("-c", path, flag)
    return once
