"""Block 0, unit ids, function codes, and clients that behave badly."""

import resource
import socket
from contextlib import ExitStack

import pytest
from pymodbus.diag_message import ReturnQueryDataRequest
from pymodbus.mei_message import ReadDeviceInformationRequest

from gateway import outcome, wait_until
from process import descriptors, is_asleep
from raw_client import RawClient, frame, read_pdu, write_pdu


@pytest.fixture
def empty(start_gateway):
    return start_gateway({})


def test_block_0_reports_the_gateway_and_each_device(make_rig):
    rig = make_rig("heater", "oven")
    rig.device("oven").update(block=64, enabled=False)
    gateway = rig.start(wait=False)
    gateway.wait_for_state("heater", "online")
    assert gateway.words(1, 3) == [1, 2, 1]
    assert gateway.read("gateway.check_value") == 123456
    assert gateway.read("gateway.clients") == 1
    beat = gateway.words(0)
    wait_until(lambda: gateway.words(0) != beat, "the heartbeat")
    assert gateway.read("gateway.uptime") >= 1

    state, alarm, age, reply_ms, _, requests, _, _, last_write, spare = gateway.words(10, 10)
    assert (state, alarm, last_write, spare) == (2, 0, 0, 0)
    assert age < 100 and reply_ms >= 20 and requests >= 6
    assert gateway.words(640, 4) == [5, 3, 65535, 0]
    assert gateway.words(20, 10) == [0] * 10
    bits = gateway.client.read_coils(0, 1000, slave=1).bits
    assert [address for address, bit in enumerate(bits) if bit] == [10]
    assert gateway.write("heater.power_override", 500) == 3
    assert gateway.read("gateway.heater_write_result") == 3
    assert gateway.read_outcome("oven.temperature") == 0x0B


def test_unit_ids_lead_to_tables_and_views(make_rig):
    rig = make_rig("heater", "ssa")
    rig.config["server"]["unit"] = 7
    rig.device("ssa").update(unit=0, table=8, block=1)
    gateway = rig.start(wait=False)
    gateway.wait_for_state("ssa", "online")
    gateway.wait_for_state("heater", "online")
    assert gateway.words(1000, 2, unit=255) == gateway.words(1000, 2, unit=7) != [0, 0]
    assert gateway.words(1008, 2, unit=8) == gateway.encode("ssa.drain_voltage", 40)
    assert gateway.words(3, 1, unit=0) == [700]
    assert outcome(gateway.client.read_holding_registers(0, 1, slave=1)) == 0x0A
    assert outcome(gateway.client.read_holding_registers(1999, 2, slave=7)) == 2
    assert outcome(gateway.client.read_holding_registers(65000, 2, slave=7)) == 2


def test_echo_and_identification(empty):
    assert empty.client.execute(ReturnQueryDataRequest(0x1234, unit=1)).message == (0x1234,)
    information = empty.client.execute(ReadDeviceInformationRequest(1, 0, unit=1)).information
    assert (information[0], information[1]) == (b"mbgate", b"mbgated")


def test_bad_requests_get_their_exception_and_the_stream_stays_in_step(empty):
    cases = [
        (b"\x07", 1), (b"\x18" + bytes(10), 1), (b"\x08\x00\x01\x00\x00", 1), (b"\x2b\x0d\x00", 1),
        (read_pdu(0, 0), 3), (read_pdu(0, 126), 3), (read_pdu(0, 2001, 1), 3),
        (read_pdu(65535, 2), 2), (read_pdu(0, 1) + b"\x00", 3), (read_pdu(0, 1)[:-1], 3),
        (write_pdu(0, 1, 2)[:-2], 3), (b"\x2b\x0e\x04\x09", 2),
    ]
    with RawClient(empty.port) as client:
        for pdu, code in cases:
            assert client.ask(pdu) == bytes([pdu[0] | 0x80, code]), pdu
        client.send(frame(read_pdu(0, 1), transaction=5, protocol=1))
        assert client.is_served()


@pytest.mark.parametrize("length", [0, 1, 255, 65535])
def test_an_impossible_length_closes_the_connection_after_what_was_owed(empty, length):
    with RawClient(empty.port) as client:
        client.send(frame(read_pdu(1, 1), 9) + frame(read_pdu(1, 1), length=length))
        assert client.receive()[0] == 9
        assert not client.is_served()


def test_pipelined_and_dribbled_requests_are_each_answered_in_order(empty):
    with RawClient(empty.port) as slow, RawClient(empty.port) as fast:
        for byte in frame(read_pdu(1, 1), 77):
            slow.send(bytes([byte]))
            fast.send(b"".join(frame(read_pdu(0, 125), n) for n in range(200)))
            assert [fast.receive()[0] for _ in range(200)] == list(range(200))
        assert slow.receive() == (77, b"\x03\x02\x00\x01")


def test_a_read_behind_a_write_sees_it_and_other_clients_do_not_wait(running):
    gateway, sim = running("heater", timeout_ms=30000)
    sim.fault("heater", "late", count=1, function=6, ms=1500)
    with RawClient(gateway.port) as writer:
        writer.send(frame(write_pdu(1020, 1), 1) + frame(read_pdu(1020, 1), 2))
        writer.socket.shutdown(socket.SHUT_WR)
        wait_until(lambda: sim.writes("heater"))
        assert gateway.read("heater.stop_output") == 0
        wait_until(lambda: is_asleep(gateway.process.pid), "the daemon not to spin")
        assert writer.receive() == (1, write_pdu(1020, 1)[:5])
        assert writer.receive() == (2, b"\x03\x02\x00\x01")


def test_a_write_that_waited_behind_another_keeps_its_deadline(running):
    gateway, sim = running("heater", "oven", timeout_ms=5000, retries=0)
    sim.fault("oven", "silent", function=6)
    with RawClient(gateway.port) as client:
        client.send(frame(write_pdu(2020, 0)))
        wait_until(lambda: sim.writes("oven"))
        client.send(frame(write_pdu(1020, 0)))  # not a stop, which would be let through
        assert [client.receive()[1] for _ in range(2)] == [b"\x90\x0b", b"\x90\x06"]
        assert sim.writes("heater") == []
        assert client.ask(write_pdu(1020, 1))[0] == 16


def test_a_write_completes_although_its_client_resets(running):
    gateway, sim = running("heater")
    client = RawClient(gateway.port)
    sim.fault("heater", "late", count=1, function=6, ms=200)
    client.send(frame(write_pdu(1020, 1)))
    wait_until(lambda: sim.writes("heater"))
    client.reset()
    gateway.wait_for_log("write heater.stop_output .* ok")
    gateway.wait_for("gateway.clients", 1)


def test_a_client_that_never_reads_is_no_longer_read_from(empty):
    batch = frame(read_pdu(0, 125)) * 1000
    with RawClient(empty.port) as hoarder:
        hoarder.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        hoarder.socket.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(2000):
                hoarder.send(batch)
        wait_until(lambda: is_asleep(empty.process.pid), "the daemon not to spin")
        assert empty.words(1) == [1]
        hoarder.socket.settimeout(30)
        assert all(len(hoarder.receive()[1]) == 252 for _ in range(1000))


def test_a_full_house_closes_the_longest_idle_and_spares_writers(start_gateway):
    gateway = start_gateway({"server": {"max_clients": 3, "allow_write": "127.0.0.1"}})
    with ExitStack() as stack:
        def join(source):
            client = stack.enter_context(RawClient(gateway.port, source))
            return client, client.is_served()

        writer, _ = join("127.0.0.1")
        busy, _ = join("127.0.0.2")
        idle, _ = join("127.0.0.3")
        assert busy.is_served()
        assert join("127.0.0.4")[1]
        assert (writer.is_served(), busy.is_served(), idle.is_served()) == (True, True, False)

        assert join("127.0.0.1")[1] and join("127.0.0.1")[1]
        assert not join("127.0.0.5")[1]
        assert join("127.0.0.1")[1]
        assert not writer.is_served()


def test_polling_and_serving_go_on_when_descriptors_run_out(make_rig):
    rig = make_rig("heater")
    gateway = rig.start()
    pid = gateway.process.pid
    limit = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (len(descriptors(pid)) + 2, limit[1]))
    with ExitStack() as stack:
        clients = [stack.enter_context(RawClient(gateway.port)) for _ in range(10)]
        gateway.wait_for_log("cannot accept a connection")
        rig.wait_for_requests("heater", 20)
        assert gateway.read("heater.output_voltage") > 0
        wait_until(lambda: is_asleep(pid), "the daemon not to spin")
        assert len(gateway.log_lines("cannot accept")) == 1
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limit)
        assert all(client.is_served() for client in clients)
