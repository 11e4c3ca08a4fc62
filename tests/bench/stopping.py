"""How soon a stop reaches the wire, beside what the wire demands."""

import multiprocessing
import random
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from statistics import median

from measure import plant, print_table, verdict
from polling import BUS, CHARACTER_MS, GAP_MS, HEATERS, exchange_ms
from raw_client import RawClient, frame, write_pdu
from rig import Rig
from simulator import Request

STOPS = 200
# With memory_mode = 1 this stop is kept in RAM, so that each one is sent without a read before it.
OVERRIDE, MEMORY_MODE = 0x306, 0x311
CASES = ("On an idle line", "Under 32 writing clients", "Beside a settling write",
         "Beside a dead slave")
# The simulator dates a request when it reads it, which is after the gateway has sent it.
PTY_DELAY_S = 0.001
TIMEOUT_MS, QUIET_AFTER_LOSS_MS = 300, 50


def write_for_ever(port: int, address: int, clients: int) -> None:
    """One process keeps a request of each client waiting, so that it takes little of the CPU."""
    connections = [RawClient(port) for _ in range(clients)]
    for turn in range(10**9):
        client = connections[turn % clients]
        if turn >= clients:
            client.receive()
        client.send(frame(write_pdu(address, turn // clients % 2)))


def line_free_at(request: Request) -> float:
    """When the line may carry the next request, in seconds."""
    reply_bytes = 8 if request.function == 6 else 5 + 2 * request.count
    if request.answer == "none":
        length_ms = (8 + reply_bytes) * CHARACTER_MS + TIMEOUT_MS + max(QUIET_AFTER_LOSS_MS, GAP_MS)
    else:
        length_ms = exchange_ms(reply_bytes)
    return request.time + length_ms / 1000


def measure_stop(rig: Rig, client: RawClient) -> tuple[float, float]:
    """Milliseconds from its arrival to its first byte, and how many of them the wire demanded."""
    mark = rig.sim.mark()
    time.sleep(random.uniform(1.0, 1.3))  # any sooner, it would count as a repeat of the last
    arrival = time.monotonic()
    client.send(frame(write_pdu(1010, 0, 0)))
    sent = time.monotonic()
    assert client.receive()[1][0] == 16
    requests = sorted((request for name in HEATERS for request in rig.sim.requests(name, mark)),
                      key=lambda request: request.time)
    [stop] = [request for request in requests
              if request.function == 6 and request.address == OVERRIDE]
    under_way = [request for request in requests
                 if request.time < min(sent + PTY_DELAY_S, stop.time)]
    demanded = max(line_free_at(under_way[-1]) - arrival, 0) if under_way else 0
    return 1000 * (stop.time - arrival), 1000 * demanded


def measure(case: str) -> list[tuple[float, float]]:
    with plant([BUS]) as rig, ExitStack() as cleanup:
        rig.device("h2")["settle_ms"] = 5000
        rig.device("h1")["stops"] = {"control_input_override": 0}
        rig.sim.set("h1", "holding", MEMORY_MODE, 1)
        gateway = rig.start()
        writers = {"Under 32 writing clients": 32, "Beside a settling write": 1}.get(case)
        if case == "Beside a settling write":
            rig.sim.fault("h2", "ignore")
        if case == "Beside a dead slave":
            rig.sim.fault("h3", "silent")
        if writers:
            process = multiprocessing.Process(target=write_for_ever,
                                              args=(gateway.port, 2145, writers))
            process.start()
            cleanup.callback(process.kill)
        with RawClient(gateway.port) as client:
            return [measure_stop(rig, client) for _ in range(STOPS)]


def stops() -> None:
    rows = []
    with ProcessPoolExecutor(len(CASES)) as pool:
        results = list(pool.map(measure, CASES))
    for case, times in zip(CASES, results):
        excess = [taken - demanded for taken, demanded in times]
        rows.append([case, f"{median(taken for taken, _ in times):.1f}",
                     f"{max(taken for taken, _ in times):.1f}", f"{median(excess):.1f}",
                     f"{max(excess):.1f}", f"5 ms: {verdict(max(excess) <= 5)}"])
    print_table(f"{STOPS} stops among three PAC46s at 19200 baud: ms from arrival to the wire",
                ["Case", "Median", "Longest", "Median beyond the wire's demand",
                 "Longest beyond it", "Target"], rows)
