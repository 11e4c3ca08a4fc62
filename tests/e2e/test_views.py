"""A client written for the bare device works unchanged."""

from concurrent.futures import ThreadPoolExecutor

from gateway import outcome


def unplanned(sim, device, since, planned):
    return [(r.function, r.address, r.count) for r in sim.requests(device, since)
            if (r.function, r.address, r.count) not in planned]


def requests_so_far(sim, device):
    return {(r.function, r.address, r.count) for r in sim.requests(device)}


def test_polled_addresses_and_documented_gaps_come_from_the_cache(make_rig):
    rig = make_rig()
    rig.device("ssa")["unit"] = 0
    gateway, sim = rig.start(), rig.sim
    names = [device["name"] for device in rig.config["devices"]]
    planned = {name: requests_so_far(sim, name) for name in names}
    mark = sim.mark()
    inputs = gateway.client.read_input_registers

    assert gateway.words(0x100, 28, unit=11) == sim.get("heater", "holding", 0x100, 28)
    assert inputs(0x300, 21, slave=11).registers == sim.get("heater", "holding", 0x300, 21)
    assert gateway.words(0x30, 20, unit=12) == sim.get("chiller", "input", 0x30, 20)
    assert gateway.words(1, 125, unit=0) == sim.get("ssa", "holding", 1, 125)
    assert gateway.words(120, 8, unit=0) == sim.get("ssa", "holding", 120, 8)
    words = gateway.words(0, 125, unit=14)
    assert words[2:44] == sim.get("heatpump", "holding", 2, 42) and not any(words[44:117])
    assert words[118] == 65536 - 7
    coils = gateway.client.read_coils(0, 200, slave=14).bits
    assert coils == [bool(bit) for bit in sim.get("heatpump", "coil", 0, 200)]
    assert inputs(100, 37, slave=15).registers == (
        sim.get("oven", "input", 100, 17) + [0] * 13 + sim.get("oven", "input", 130, 7))
    assert gateway.words(0, 1, unit=15) == [650]
    for name in names:
        assert unplanned(sim, name, mark, planned[name]) == []


def test_program_steps_are_read_through_in_pieces_between_the_polls(running):
    gateway, sim = running("oven", poll_ms=0)
    planned = requests_so_far(sim, "oven")
    mark = sim.mark()
    reply = gateway.client.read_input_registers(1000, 125, slave=11)
    assert reply.registers == sim.get("oven", "input", 1000, 125) and any(reply.registers)
    assert unplanned(sim, "oven", mark, planned) == [
        (4, 1000, 32), (4, 1032, 32), (4, 1064, 32), (4, 1096, 29)]
    fetched = [request.address in range(1000, 1125) and request.function == 4
               for request in sim.requests("oven", mark)]
    assert not any(a and b for a, b in zip(fetched, fetched[1:]))


def test_a_devices_exception_to_a_read_passes_unchanged(running):
    gateway, sim = running("oven")
    assert outcome(gateway.client.read_holding_registers(9000, 1, slave=11)) == 2
    sim.fault("oven", "exception", function=4, address=1000, code=0x12)
    assert outcome(gateway.client.read_input_registers(1000, 1, slave=11)) == 0x12
    assert outcome(gateway.client.read_coils(0, 1, slave=11)) == 1


def test_read_throughs_that_get_no_answer_do_not_put_the_device_offline(running):
    gateway, sim = running("oven", poll_ms=5000, retries=0)
    sim.fault("oven", "silent", function=4, address=1000)

    def read(_):
        with gateway.connect() as client:
            return outcome(client.read_input_registers(1000, 1, slave=11))
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(read, range(4))) <= {0x06, 0x0B}
    assert not gateway.log_lines("offline")


def test_the_view_of_an_offline_device_answers_0b(running):
    gateway, sim = running("heater")
    sim.fault("heater", "silent")
    gateway.wait_for_state("heater", "offline")
    for address in 0x100, 0x500:
        assert outcome(gateway.client.read_holding_registers(address, 1, slave=11)) == 0x0B
