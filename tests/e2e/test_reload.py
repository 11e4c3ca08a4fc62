import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway import config_text, free_port, outcome, wait_until
from process import descriptors
from raw_client import RawClient


def test_good_reloads_cost_unchanged_devices_not_one_read(make_rig):
    rig = make_rig()
    gateway = rig.start()
    oven = gateway.device("oven")
    stop = threading.Event()

    def openings():
        return [rig.sim.line_stats(line)["connections"]
                for line in ("heater", "chiller", "ssa", "heatpump")]

    def read_on():
        with RawClient(gateway.port) as client:
            replies = set()
            while not stop.wait(0.002):
                replies |= {client.ask(b"\x03" + (1000 * block).to_bytes(2) + b"\x00\x64")[0]
                            for block in (1, 2, 3, 4)}
            return replies

    before = openings()
    with ThreadPoolExecutor(1) as pool:
        replies = pool.submit(read_on)
        try:
            for turn in range(6):
                gateway.config["devices"].reverse()
                gateway.device("heater")["poll_ms"] = 100 + turn
                oven["enabled"] = turn % 2 == 1
                assert gateway.reload()
                gateway.wait_for_state("oven", "online" if oven["enabled"] else "disabled")
        finally:
            stop.set()
        assert replies.result() == {3}
    assert openings() == before
    assert gateway.log_lines("device heater changed, and keeps its values")


@pytest.mark.parametrize("text, cause", [
    ("server = { unit = 300; };", r"gateway.conf:1: unit is 300"),
    ("\n\ndevices = (", r"gateway.conf:3: a bracket opens here"),
    ('@include "."', r"gateway.conf:1: @include: .* is a directory"),
    ('@include "gateway.conf"', r"in a loop"),
    ("#" * 1100000, r"larger than the limit"),
    ("", r"holds no setting"),
], ids=["value", "syntax", "directory", "loop", "size", "empty"])
def test_a_bad_file_changes_nothing_and_says_why(running, text, cause):
    gateway, _ = running("heater")
    voltage = gateway.read("heater.output_voltage")
    assert not gateway.reload(text)
    assert gateway.log_lines(cause)
    assert gateway.read("heater.output_voltage") == voltage


def test_a_port_that_cannot_be_bound_undoes_the_whole_reload(running):
    gateway, _ = running("heater")
    fresh = free_port()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = [f"127.0.0.2:{gateway.port}", f"127.0.0.1:{fresh}",
                  f"127.0.0.1:{taken.getsockname()[1]}"]
        assert not gateway.reload(config_text({"server": {"listen": listen}}))
    assert gateway.log_lines("cannot listen on .* in use")
    assert gateway.words(2) == [1]
    with RawClient(gateway.port) as client:
        assert client.is_served()
    with pytest.raises(ConnectionRefusedError):
        RawClient(fresh)


def test_moving_the_listener_keeps_its_clients(running):
    gateway, _ = running("heater")
    moved = free_port()
    gateway.config["server"].update(listen=f"127.0.0.1:{moved}", word_order="low-first")
    assert gateway.reload()
    assert gateway.words(1000, 2)[1] >> 8 == 0x43  # the high word of some 200 V, now second
    with RawClient(moved) as client:
        assert client.is_served()
    with pytest.raises(ConnectionRefusedError):
        RawClient(gateway.port)


def remove_everything(config):
    config.update(lines=[], devices=[])


def change_the_line(config):
    config["lines"][0]["gap_ms"] = 7


def change_the_device(config):
    config["devices"][0]["options"]["rated_current"] = 200


@pytest.mark.parametrize("change", [remove_everything, change_the_line, change_the_device])
def test_a_write_in_flight_gets_a_true_answer(running, change):
    gateway, sim = running("heater", timeout_ms=5000)
    sim.fault("heater", "late", count=1, function=6, ms=1000)
    with ThreadPoolExecutor(1) as pool, gateway.connect() as client:
        answer = pool.submit(client.write_register, 1020, 1, slave=1)
        wait_until(lambda: sim.writes("heater"))
        change(gateway.config)
        assert gateway.reload()
        assert outcome(answer.result()) == 0
    assert sim.writes("heater") == [(6, 0x310, [1])]
    if change is remove_everything:
        port = os.path.realpath(sim.endpoint("heater"))
        wait_until(lambda: port not in descriptors(gateway.process.pid), "the port to close")
    else:
        gateway.wait_for_state("heater", "online")
        assert gateway.read("heater.stop_output") == 1
        assert not gateway.log_lines("in use by another")


def test_moving_a_block_is_announced(running):
    gateway, _ = running("heater")
    gateway.device("heater")["block"] = 9
    assert gateway.reload()
    assert gateway.log_lines("warning: all tags of heater MOVED from unit 1 address 1000")
    assert gateway.words(9000, 2) != [0, 0]


def test_a_stop_lets_the_write_in_flight_be_answered(running):
    gateway, sim = running("heater", timeout_ms=5000)
    sim.fault("heater", "late", count=1, function=6, ms=10000)
    with ThreadPoolExecutor(1) as pool, gateway.connect() as client:
        answer = pool.submit(client.write_register, 1020, 1, slave=1)
        wait_until(lambda: sim.writes("heater"))
        gateway.process.terminate()
        assert outcome(answer.result()) == 0x0B


def test_more_lines_than_one_pass_of_the_loop_takes_are_all_replaced(make_rig):
    rig = make_rig(*(f"l{i},tcp,mbap,0,8N1,h{i}=shimaden-pac46@1" for i in range(40)))
    for device in rig.config["devices"]:
        device["poll_ms"] = 1000
    gateway = rig.start()
    for line in rig.config["lines"]:
        line["gap_ms"] = 4
    assert gateway.reload()
    wait_until(lambda: gateway.words(3) == [40], "all devices to answer again")
    assert {rig.sim.line_stats(f"l{i}")["connections"] for i in range(40)} == {2}
