"""A value is never paired with a power of ten from another moment."""

import math
import random

import pytest

from gateway import wait_until
from listed_meter import HOLDING, ILLEGAL_VALUE, INPUT, NO_ANSWER, VIEW, words

DEVICE_FAILURE = 4
HEADER = "name,address,type,scale register,access,max\n"


def before_each_request(meter, act):
    """act(function, address, count) may change the registers, and refuses by returning False."""
    validate = meter.validate

    def hooked(function, address, count=1):
        return validate(function, address, count) and act(function, address, count) is not False
    meter.validate = hooked


def reads(meter):
    return {request[1:] for request in list(meter.requests) if request[0] == HOLDING}


def watch(gateway, meter, requests):
    """Every value that m.power shows during that many requests."""
    seen = set()
    end = len(meter.requests) + requests
    wait_until(lambda: seen.add(gateway.read("m.power")) or len(meter.requests) >= end)
    return seen


def show_12000(meter, power, table=HOLDING):
    meter.setValues(HOLDING, 0, [12000 // 10**power])
    meter.setValues(table, 9, [power])


def test_one_request_takes_both_across_unlisted_addresses(meter, serve):
    before_each_request(meter, lambda *_: show_12000(meter, random.randrange(4)))
    gateway = serve(HEADER + "power,0,i16,9\n")
    assert watch(gateway, meter, 10) == {12000}
    assert reads(meter) == {(0, 10)}


def test_a_long_read_is_not_cut_between_the_two(meter, serve):
    serve(HEADER + "a,0,u64\nb,4,i16,6\nc,5\n", max_read=6)
    assert reads(meter) == {(0, 4), (4, 3)}


@pytest.mark.parametrize("apart", ["max_read", "refusal", "table"])
def test_apart_a_value_counts_only_between_equal_powers(meter, serve, apart):
    table = INPUT if apart == "table" else HOLDING

    def act(function, address, count):
        # Seven is prime to the requests of a poll, so the change falls between every two of them.
        show_12000(meter, len(meter.requests) // 7 % 4, table)
        return apart != "refusal" or count == 1
    before_each_request(meter, act)
    link = "input:9" if apart == "table" else "9"
    gateway = serve(HEADER + f"power,0,i16,{link}\n", max_read=5 if apart == "max_read" else 125)
    assert watch(gateway, meter, 120) == {12000}
    assert not gateway.log_lines("degraded")


def test_a_power_that_never_rests_gives_no_value(meter, serve):
    before_each_request(meter, lambda *_: show_12000(meter, len(meter.requests) % 3, INPUT))
    gateway = serve(HEADER + "power,0,i16,input:9\n", state="degraded")
    wait_until(lambda: len(meter.requests) > 40)
    assert gateway.read_outcome("m.power") == NO_ANSWER


def test_a_power_that_is_not_implemented_is_no_value(meter, serve):
    meter.setValues(HOLDING, 0, [5, 0, 0x8000])
    gateway = serve(HEADER + "power,0,i16,2,rw\n")
    assert math.isnan(gateway.read("m.power"))
    assert gateway.write("m.power", 5) == ILLEGAL_VALUE
    assert meter.writes() == []


@pytest.mark.parametrize("link, table", [("2", HOLDING), ("input:2", INPUT)])
def test_a_write_uses_the_power_of_its_own_moment(meter, serve, link, table):
    gateway = serve(HEADER + f"power,0,i16,{link},rw,500\nnext,1,i16,{link},rw\n")
    gateway.device("m")["poll_ms"] = 60000
    assert gateway.reload()
    meter.setValues(table, 2, words("h", -1))
    assert gateway.write("m.power", 230.5) == 0
    assert meter.getValues(HOLDING, 0) == [2305]
    assert gateway.read("m.power") == 230.5

    meter.setValues(table, 2, words("h", -2))
    both = gateway.encode("m.power", 1.5) + gateway.encode("m.next", 2.5)
    assert gateway.write_words(gateway.tags["m.power"]["address"], both) == 0
    assert meter.getValues(HOLDING, 0, 2) == [150, 250]

    meter.setValues(table, 2, [1])
    assert gateway.write_words(0, [51], VIEW) == ILLEGAL_VALUE
    assert gateway.write_words(0, [50], VIEW) == 0


def test_a_write_fails_if_the_power_changes_under_it(meter, serve):
    gateway = serve(HEADER + "power,0,i16,2,rw\n")
    before_each_request(meter, lambda function, *_: function > INPUT
                        and meter.setValues(HOLDING, 2, [1]) or None)
    assert gateway.write("m.power", 50) == DEVICE_FAILURE
    assert len(meter.writes()) == 1
    gateway.wait_for_log("scale register changed")
    gateway.wait_for("m.power", 500)


def test_a_value_is_not_written_together_with_its_power(meter, serve):
    gateway = serve(HEADER + "power,2,i16,3,rw,500\nexponent,3,i16,,rw\n")
    assert gateway.write_words(2, [500, 3], VIEW) == ILLEGAL_VALUE
    assert meter.writes() == []


def test_the_sites_limits_bind_at_every_power(meter, serve):
    gateway = serve(HEADER + "power,0,i16,2,rw\n")
    gateway.device("m")["limits"] = {"power": [0, 100]}
    assert gateway.reload()
    meter.setValues(HOLDING, 2, [1])
    assert gateway.write("m.power", 110) == gateway.write_words(0, [11], VIEW) == ILLEGAL_VALUE
    assert meter.writes() == []
    assert gateway.write_words(0, [10], VIEW) == 0
