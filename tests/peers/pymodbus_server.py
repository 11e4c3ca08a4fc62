"""A pymodbus slave in which each register starts out as its own address, less 100 if an input.

pymodbus_server.py tcp PORT, ascii PATH or rtu PATH. It prints "ready" once it listens.
"""

import asyncio
import sys

from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.server.async_io import ModbusSerialServer, ModbusTcpServer
from pymodbus.transaction import ModbusAsciiFramer, ModbusRtuFramer


async def serve(kind, where):
    slave = ModbusSlaveContext(
        hr=ModbusSequentialDataBlock(0, list(range(8000))),
        ir=ModbusSequentialDataBlock(0, [(n - 100) % 65536 for n in range(8000)]), zero_mode=True)
    context = ModbusServerContext(slave)
    if kind == "tcp":
        server = ModbusTcpServer(context, address=("127.0.0.1", int(where)), backlog=1024,
                                 allow_reuse_address=True)
        running = asyncio.create_task(server.serve_forever())
        await server.serving
    else:
        framer = ModbusAsciiFramer if kind == "ascii" else ModbusRtuFramer
        server = ModbusSerialServer(context, framer, port=where, baudrate=19200)
        await server.start()
        running = asyncio.Event().wait()
    print("ready", flush=True)
    await running


asyncio.run(serve(*sys.argv[1:]))
