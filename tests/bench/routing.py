"""Slaves without a driver."""

import threading
import time

from measure import plant, print_table, verdict
from polling import exchange_ms
from raw_client import RawClient, read_pdu

BUS = "bus,pty,rtu,19200,8N1,heater=shimaden-pac46@1,routed=shimaden-pac46@20"
SECONDS = 12


def reads_a_second(port, clients):
    counts = [0] * clients
    end = time.monotonic() + SECONDS

    def rush(n):
        with RawClient(port) as client:
            while time.monotonic() < end:
                assert client.ask(read_pdu(0x100, 10), unit=20)[0] == 3
                counts[n] += 1
    threads = [threading.Thread(target=rush, args=(n,)) for n in range(clients)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return sum(counts) / SECONDS


def routes():
    limit = 1000 / exchange_ms(25)
    with plant([BUS]) as rig:
        heater = rig.config["devices"][0]
        # The PAC46 needs 3 ms to release the line, which only its driver would know.
        rig.config.update(devices=[], routes=[{"unit": 20, "line": "bus", "rest_ms": 3}])
        gateway = rig.start()
        one, crowd = (reads_a_second(gateway.port, clients) for clients in (1, 16))
        rig.config["devices"] = [heater]
        assert gateway.reload()
        gateway.wait_for_state("heater", "online")
        mark = rig.sim.mark()
        reads_a_second(gateway.port, 16)
        times = [request.time for request in rig.sim.requests("heater", mark)
                 if request.address == 0x100]
    gaps = [1000 * (later - earlier) for earlier, later in zip(times, times[1:])]
    mean = sum(gaps) / len(gaps)
    print_table(f"A route to a PAC46 at 19200 baud, where the limit is {limit:.1f} reads a second",
                ["Figure", "Result", "Target"], [
                    ["One client", f"{one:.1f} a second, {100 * one / limit:.1f} %",
                     f"97 %: {verdict(one >= 0.97 * limit)}"],
                    ["16 clients, the same registers",
                     f"{crowd:.0f} a second, {crowd / limit:.1f} times the limit",
                     f"7: {verdict(crowd >= 7 * limit)}"],
                    ["A 1000 ms poll on that line meanwhile",
                     f"every {mean:.0f} ms, at most {max(gaps):.0f} ms",
                     f"kept: {verdict(abs(mean - 1000) < 10)}"]])
