"""What surrounds mbgate-mqtt in the tests. All of it listens on loopback only."""

import itertools
import json
import os
import pwd
import select
import signal
import socket
import socketserver
import struct
import subprocess
import tempfile
import threading
import time
from collections import namedtuple
from pathlib import Path

import paho.mqtt.client as paho

from gateway import PATIENCE, free_port, wait_until
from pki import is_listening
from simulator import BUILD

Message = namedtuple("Message", "topic payload retained qos")


class Broker:
    """Debian's mosquitto, which the scripts unpack into the build folder."""

    def __init__(self, folder, settings=""):
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        (self.folder / "conf").write_text("\n".join([
            "per_listener_settings true", f"user {pwd.getpwuid(os.getuid()).pw_name}",
            f"persistence_location {self.folder}/", "max_queued_messages 0",
            f"listener {self.port} 127.0.0.1", "allow_anonymous true", settings, ""]))
        self.start()

    def start(self):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                [BUILD / "usr/sbin/mosquitto", "-c", self.folder / "conf"], stderr=log)
        wait_until(lambda: is_listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, (self.folder / "log").read_text()

    def set_rules(self, rules):
        """For a broker whose `acl_file` is the file acl in the test's folder."""
        (self.folder.parent / "acl").write_text(rules)
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        self.process.terminate()
        self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait(PATIENCE)


class Subscriber:
    """With a name, its session lasts while it is away."""

    def __init__(self, broker, topic="#", name=""):
        self.messages = []
        self.client = paho.Client(name, clean_session=not name)
        subscribed = threading.Event()
        self.client.on_connect = lambda *_: self.client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, __, got: self.messages.append(
            Message(got.topic, got.payload, got.retain, got.qos))
        self.client.reconnect_delay_set(0.1, 0.5)
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, 1, retain).wait_for_publish(PATIENCE)

    def payloads(self, topic):
        return [message.payload for message in self.messages if message.topic == topic]


def retained(broker):
    """What a new subscriber is given."""
    reader = Subscriber(broker)
    end = f"end/{id(reader)}"
    reader.publish(end, "")
    wait_until(lambda: reader.payloads(end), "the retained messages")
    reader.close()
    return {message.topic: message.payload for message in reader.messages if message.retained}


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    block_on_close = False

    def __init__(self):
        super().__init__(("127.0.0.1", 0), None)
        self.address = "%s:%d" % self.server_address
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def finish_request(self, request, client_address):
        request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            self.serve(request)
        except ConnectionError:
            pass

    def close(self):
        self.shutdown()
        self.server_close()


Packet = namedtuple("Packet", "connection to_broker kind flags body")
CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, UNSUBACK, DISCONNECT = 1, 2, 3, 4, 8, 11, 14


def split_length(data):
    """MQTT's variable byte integer, and what follows it. None if it is not all there."""
    for size, byte in enumerate(data[:4], 1):
        if byte < 0x80:
            return sum((data[n] & 0x7F) << 7 * n for n in range(size)), data[size:]
    return None


class Link(Server):
    """Leads to a broker, and notes the `packets`. After die(), all vanish, and no end is told."""

    def __init__(self, broker):
        self.broker, self.dead, self.deaths = broker, False, 0
        self.packets, self.connections = [], itertools.count()
        self.lets_pass = lambda packet, client: True
        super().__init__()

    def die(self):
        self.dead = True
        self.deaths += 1

    def mend(self):
        """For new connections."""
        self.dead = False

    def serve(self, near):
        era = None if self.dead else self.deaths
        with socket.create_connection(("127.0.0.1", self.broker.port)) as far:
            far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection, unread = next(self.connections), {near: b"", far: b""}
            while near in unread:
                for end in select.select([*unread], [], [])[0]:
                    data = end.recv(1 << 16)
                    if era == self.deaths and not data:
                        return
                    if era == self.deaths:
                        unread[end] = self.relay(connection, unread[end] + data, end, near, far)
                    elif not data:
                        del unread[end]

    def relay(self, connection, data, source, near, far):
        """Returns the start of a packet that is not all there."""
        while (parts := split_length(data[1:])) and len(parts[1]) >= parts[0]:
            size = len(data) - len(parts[1]) + parts[0]
            packet = Packet(connection, source is near, *divmod(data[0], 16), parts[1][:parts[0]])
            self.packets.append(packet)
            if self.lets_pass(packet, near):
                (far if source is near else near).sendall(data[:size])
            data = data[size:]
        return data


class Counter(Server):
    """A Modbus/TCP device whose registers all count its replies, while `running`."""

    def __init__(self, folder, width=1):
        self.count, self.running, self.replied_at = 0, True, {}
        self.points = Path(tempfile.mkdtemp(dir=folder)) / "points.csv"
        self.points.write_text("name,address,table,type\n" + "".join(
            f"c{n},{n},holding,u16\n" for n in range(width)))
        super().__init__()

    def add_to(self, config, name, poll_ms):
        config.setdefault("lines", []).append({"name": name, "tcp": self.address})
        devices = config.setdefault("devices", [])
        devices.append({"name": name, "driver": "generic", "line": name, "address": 1,
                        "block": len(devices) + 1, "poll_ms": poll_ms, "timeout_ms": 5000,
                        "options": {"points": str(self.points)}})

    def serve(self, connection):
        while len(request := connection.recv(12, socket.MSG_WAITALL)) == 12:
            words = int.from_bytes(request[10:], "big")
            self.count += self.running
            self.replied_at.setdefault(self.count, time.time())
            head = struct.pack(">4sH2sB", request[:4], 3 + 2 * words, request[6:8], 2 * words)
            connection.sendall(head + struct.pack(">H", self.count % 65536) * words)

    def advance(self, replies):
        """Waits for that many more. Returns the count."""
        target = self.count + replies
        wait_until(lambda: self.count >= target, "polls")
        return self.count


class Codec:
    """Eclipse Tahu's, from the npm package sparkplug-payload."""

    def __init__(self):
        self.process = subprocess.Popen(
            ["node", Path(__file__).parent / "sparkplug/codec.js"], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            env={**os.environ, "NODE_PATH": str(BUILD.resolve() / "sparkplug/node_modules")})

    def _ask(self, line):
        print(line, file=self.process.stdin, flush=True)
        return self.process.stdout.readline()

    def decode(self, payload):
        return json.loads(self._ask(payload.hex()),
                          object_hook=lambda got: int(got["long"]) if "long" in got else got)

    def encode(self, *metrics):
        return bytes.fromhex(self._ask(json.dumps({"timestamp": 1, "metrics": metrics})))

    def close(self):
        self.process.communicate(timeout=PATIENCE)
