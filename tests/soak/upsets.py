"""What the soak does to the plant, and what must hold for writes and stops meanwhile."""

import time
from collections import Counter
from contextlib import ExitStack, contextmanager

from gateway import wait_until
from plant import ACTIONS, GAUGES, MAP_SWITCHES, MAP_UNIT, ROUTES, SCADA, SWITCHES
from process import stopped
from raw_client import frame, read_pdu, write_pdu
from watchers import BUSY, NO_ANSWER, NO_PATH

OVERRULED = 4
DEADLINE_S = 3
# An offline device is tried ever more rarely, and a busy machine may spoil several tries.
PATIENCE = 120
PORTS = ["plain", "tls", "rtu"]
GLITCHES = [("silent", {}), ("drop_reply", {}), ("bad_checksum", {}), ("truncate", {}),
            ("wrong_unit", {}), ("late", {"ms": 600}), ("pieces", {"size": 3, "ms": 2})]
SETTING, SETTING_ADDRESS, RF_ENABLE = "heater.power_override", 768, 2


def code(reply):
    return reply[1] if reply[0] & 0x80 else 0


class Upsets:
    def __init__(self, plant, threads, readers, scada, device_server, chance):
        self.plant, self.threads, self.readers, self.scada = plant, threads, readers, scada
        self.device_server, self.chance = device_server, chance
        self.sim, self.gateway = plant.sim, plant.gateway
        self.answers = Counter()
        self.setting = self.trips = 0
        self.off = set()
        self.open_books()

    def wait(self, condition, what):
        wait_until(lambda: self.threads.check() or condition(), what, PATIENCE)

    def wait_for_readers(self, times, names):
        since = time.monotonic()
        try:
            self.wait(lambda: not self.readers.lacking(times, names, since), "the readers")
        except AssertionError as error:
            error.add_note(f"Still to come: {self.readers.lacking(times, names, since)}")
            raise

    def wait_for_health(self):
        self.wait_for_readers(self.readers.good_at, GAUGES)
        self.wait(lambda: self.plant.mqtt.report()["state"] == "online", "the publisher")

    # The books: what was asked for in this round, against what the devices got.

    def open_books(self):
        self.mark = self.sim.mark()
        self.starts, self.stops, self.settings = Counter(), set(), set()

    def close_books(self):
        for name in self.off:
            assert self.plant.is_off(name), f"{name} was stopped, and runs again"
        writes = {name: self.sim.writes(name, self.mark) for name in GAUGES}
        trips = self.gateway.read("gateway.failsafe_trips")
        self.wait(lambda: trips <= self.scada.lapses, "a lapse of the heartbeat for each trip")
        if trips > self.trips or self.gateway.read("gateway.failsafe_state") != 2:
            self.stops |= {*ACTIONS}
        for name, received in writes.items():
            for _, address, values in received:
                assert self.was_asked(name, address, *values), f"nobody asked {name}: {received}"
        self.trips = trips
        self.open_books()

    def was_asked(self, name, address, value):
        if (name, address) == ("heater", SETTING_ADDRESS):
            return value in self.settings
        if (name, address, value) == ("ssa", RF_ENABLE, 0):
            return name in self.stops
        if name in ROUTES or address != SWITCHES[name].address:
            return False
        if value == SWITCHES[name].off:
            return name in self.stops
        self.starts[name] -= 1  # a start is never sent twice
        return self.starts[name] >= 0

    # Writes

    def tag_pdu(self, tag, value):
        return write_pdu(self.plant.tags[tag]["address"], *self.plant.encode(tag, value))

    def start_pdu(self, name):
        self.starts[name] += 1
        self.off.discard(name)
        return self.tag_pdu(SWITCHES[name].tag, SWITCHES[name].start)

    def start(self, name):
        assert name not in self.off or self.plant.is_off(name), f"{name} runs again"
        with self.plant.connect(self.chance.choice(PORTS)) as client:
            self.wait(lambda: code(client.ask(self.start_pdu(name))) == 0 or time.sleep(0.5),
                      f"{name} to start")

    def send_stop(self, name):
        """Gives the answer to a stop that the gateway has taken on."""
        switch = SWITCHES[name]
        way, unit, pdu = self.chance.choice([
            ("table", 1, self.tag_pdu(switch.tag, switch.stop)),
            ("map", MAP_UNIT, write_pdu(MAP_SWITCHES + list(SWITCHES).index(name), switch.stop)),
            ("view", self.plant.rig.device(name)["unit"], write_pdu(switch.address, switch.off))])
        self.stops.add(name)

        def taken():
            sent = time.monotonic()
            answers.append(code(client.ask(pdu, unit)))
            self.answers[f"{answers[-1]:02X}"] += 1
            if answers[-1] == BUSY:
                assert time.monotonic() - sent >= DEADLINE_S, f"a stop of {name} by {way} got 06"
            assert answers[-1] in (0, NO_ANSWER, BUSY, NO_PATH), f"{name} by {way}: {answers}"
            return answers[-1] in (0, NO_ANSWER) or time.sleep(0.5)

        answers = []
        with self.plant.connect(self.chance.choice(PORTS)) as client:
            self.wait(taken, f"the line of {name}")
        assert answers[-1] or self.plant.is_off(name), f"{name} runs after a good stop by {way}"
        return answers[-1]

    def wait_until_off(self, name):
        self.wait(lambda: self.plant.is_off(name), f"{name} to stop")
        self.wait(lambda: not self.plant.device(name)["stops"], "the stop's end")
        self.off.add(name)

    @contextmanager
    def flood(self):
        """More writes than the line's queue takes. Those that are refused may not be sent."""
        with ExitStack() as stack:
            clients = {}
            for _ in range(36):
                self.setting = self.setting % 999 + 1
                clients[self.setting] = stack.enter_context(self.plant.connect("plain"))
                clients[self.setting].send(frame(self.tag_pdu(SETTING, self.setting / 10)))
            yield
            self.settings |= {value for value, client in clients.items()
                              if code(client.receive()[1]) not in (BUSY, NO_PATH)}

    def reload(self):
        config = self.plant.config
        self.chance.choice(config["lines"])["gap_ms"] = self.chance.randrange(5, 10)
        self.chance.choice(config["devices"])["poll_ms"] = self.chance.randrange(400, 600)
        assert not self.gateway.reload("devices = ({ name = 1; });")
        assert self.gateway.reload()

    def glitch(self):
        kind, parameters = self.chance.choice(GLITCHES)
        self.sim.fault(self.chance.choice([*GAUGES]), kind, count=1, **parameters)

    # The upsets

    def stop_behind_a_start(self):
        name = self.chance.choice([*SWITCHES])
        self.start(name)
        with self.plant.connect("plain") as starter, self.flood():
            assert starter.is_served()
            starter.send(frame(self.start_pdu(name)))
            self.gateway.words(1), self.gateway.words(1)  # the start has now been read
            self.send_stop(name)
            starter.receive()
        self.wait_until_off(name)

    def stop_a_silent_device(self):
        name = self.chance.choice([*SWITCHES])
        self.start(name)
        self.sim.fault(name, "silent")
        assert self.send_stop(name) == NO_ANSWER
        assert self.plant.device(name)["stops"], f"no stop is outstanding at {name}"
        self.reload()
        self.sim.clear_faults(name)
        self.wait_until_off(name)

    def freeze_the_scada(self):
        for name in ACTIONS:
            self.start(name)
        silent = self.chance.choice([*ACTIONS])
        self.sim.fault(silent, "silent")
        self.scada.frozen = True
        self.wait(lambda: self.gateway.read("gateway.failsafe_state") > 2, "the trip")
        self.reload()
        self.sim.clear_faults(silent)
        self.wait(lambda: self.gateway.read("gateway.failsafe_state") == 3, "the actions")
        for name in ACTIONS:
            assert self.plant.is_off(name), f"{name} runs after the trip"
            with self.plant.connect(self.chance.choice(PORTS), SCADA) as client:
                switch = SWITCHES[name]
                answer = code(client.ask(self.tag_pdu(switch.tag, switch.start)))
                assert answer in (OVERRULED, NO_PATH), f"the hold gave {answer} for {name}"
        self.off |= {*ACTIONS}
        self.scada.frozen = False
        self.wait(lambda: self.gateway.read("gateway.failsafe_state") == 2, "the failsafe to arm")

    def unplug_a_line(self):
        line = self.chance.choice(self.plant.config["lines"])["name"]
        self.sim.line(line, "unplug")
        self.wait_for_readers(self.readers.refused_at,
                              [name for name in GAUGES if self.plant.line_of[name] == line])
        self.reload()
        self.sim.line(line, "plug")

    def silence_a_device(self):
        name = self.chance.choice([*GAUGES])
        self.sim.fault(name, "silent")
        self.wait_for_readers(self.readers.refused_at, [name])
        self.sim.clear_faults(name)

    def be_rude(self):
        self.sim.line("ssa", "close")
        self.device_server.kill()
        for port in PORTS * 7:
            client = self.plant.connect(port)
            client.send(frame(read_pdu(1000, 100)) * 20 + frame(read_pdu(1000, 40, 4), unit=16)
                        + frame(read_pdu(2, 3), unit=ROUTES["near"]) + self.chance.randbytes(5))
            client.reset()
        for page in "", "map.csv", "api/v1/events":
            assert self.plant.admin.fetch(f"/{page}").status == 200

    def suspend_a_program(self):
        with stopped(self.chance.choice([self.gateway, self.plant.publisher]).process):
            time.sleep(self.chance.uniform(1, 8))

    # Each of these lasts through one of the upsets above.

    @contextmanager
    def broker_away(self):
        self.plant.mqtt.broker.stop()
        yield
        self.plant.mqtt.broker.start()

    @contextmanager
    def link_dead(self):
        self.plant.link.die()
        yield
        self.plant.link.mend()

    def rounds(self):
        """Yields after each round. All upsets come once before any comes again."""
        upsets = [self.stop_behind_a_start, self.stop_behind_a_start, self.stop_a_silent_device,
                  self.freeze_the_scada, self.unplug_a_line, self.silence_a_device, self.be_rude,
                  self.suspend_a_program]
        while True:
            for upset in self.chance.sample(upsets, len(upsets)):
                with self.chance.choice([self.broker_away, self.link_dead, *[ExitStack] * 4])():
                    upset()
                self.wait_for_health()
                self.close_books()
                yield upset.__name__
