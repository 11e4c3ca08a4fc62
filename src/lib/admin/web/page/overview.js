// The whole gateway on one screen.

import { h } from "./dom.js";
import {
  badge, count, deviceLink, duration, errors, isStale, matches, plural, reading, rounded,
  stateBadge, table, troubleList, troubles,
} from "./parts.js";
import { remember, trend } from "./trend.js";

const SEARCH_FROM_DEVICES = 13;
const CLIENTS_SHOWN = 50;

const needsAttention = (device) => device.state !== "disabled" && device.state !== "starting" &&
  (device.state !== "online" || device.alarm !== "none" || device.stops.length > 0);

const hasTripped = (failsafe) => failsafe && ["tripped", "outstanding", "latched"].includes(failsafe.state);

const failsafeTroubles = ({ failsafe }) => (hasTripped(failsafe) ? [{
  kind: "fault",
  word: "failsafe",
  text: [
    failsafe.state === "latched" ? "The SCADA is back." : "The SCADA is lost.",
    failsafe.outstanding.length ?
      `Not in effect yet: ${failsafe.outstanding.join(", ")}.` : "No safe action is outstanding.",
    failsafe.latched &&
      `The trip holds until ${failsafe.trips % 65536} is written to gateway.failsafe_acknowledged.`,
  ].filter(Boolean).join(" "),
}] : []);

const failsafeSummary = ({ state, unfed_for: unfedFor, timeout, trips }) => h("p.failsafe",
  `${{ waiting: "Waiting for its first contact", armed: "Armed", latched: "Latched" }[state] || "Tripped"}. `,
  unfedFor !== null && `Last fed ${duration(unfedFor)} ago. `,
  `Timeout ${duration(timeout)}; ${plural(trips, "trip")} so far.`);

function headline({ devices, failsafe, routes: routed, server }, lost) {
  const troubled = devices.filter(needsAttention).length;
  const starting = devices.filter((device) => device.state === "starting").length;
  const online = devices.filter((device) => device.state === "online").length;
  if (lost) return "The state of the plant is unknown";
  if (failsafe && failsafe.state === "latched") return "The failsafe waits for an acknowledgement";
  if (hasTripped(failsafe)) return "The failsafe has tripped";
  if ((server.expiries || []).some((file) => file.locks_out)) return "Clients cannot connect over TLS";
  if (!devices.length && routed.length) return `Routing ${plural(routed.length, "unit")}`;
  if (!devices.length) return "No devices are configured yet";
  if (troubled) {
    return `${troubled} of ${plural(devices.length, "device")} need${troubled === 1 ? "s" : ""} attention`;
  }
  if (starting) return `${plural(starting, "device")} starting`;
  return `${plural(online, "device")} online, no alarms`;
}

function card(device, lost) {
  const base = device.block * 1000;
  return h("a.card", { href: deviceLink(device) },
    h("div.heading", h("h3", device.name), stateBadge(device, lost)),
    h("div.quiet.kind", device.title || device.driver),
    h("div.highlights", device.state !== "disabled" && device.highlights.map((point) =>
      h("div.highlight", { class: isStale(point, lost) && "stale" },
        h("span.label", point.name.replace(/_/g, " ")),
        !isStale(point, lost) && trend(device, point), h("span.value", reading(point, lost, rounded))))),
    h("div.quiet.foot", h("span", `Unit ${device.table}, ${base}–${base + 999}`),
      h("span", device.state !== "offline" && !lost && device.reply_time !== null &&
        `replies in ${duration(device.reply_time)}`)));
}

function load(line) {
  const percent = Math.round(100 * line.load);
  return [
    h("svg.meter", { viewBox: "0 0 100 8", preserveAspectRatio: "none", "aria-hidden": "true" },
      h("rect", { width: String(percent), height: "8" })),
    h("span.percent", `${percent} %`),
  ];
}

function lineState(line, lost) {
  if (lost) return badge("doubt", "unknown");
  if (line.state === "down") return badge("doubt", "down");
  return line.cause ? [badge("warning", line.state), ` ${line.cause}`] : line.state;
}

function lines(status, lost) {
  return table("lines", [
    ["Line", "name", (line) => line.name],
    ["State", null, (line) => lineState(line, lost)],
    ["Port", "wide port", (line) => (line.accepts ? `accepts on ${line.port}` : line.port)],
    ["Settings", "wide", (line) => [line.framing.toUpperCase(), line.baud, line.format].join(" ")],
    ["Load", "load", (line) => (lost ? "–" : load(line))],
    ["Requests", "wide number", (line) => count(line.requests)],
    ["Errors", null, (line) => errors(line.errors)],
  ], status.lines);
}

const maps = (status) => table("maps", [
  ["Unit", "name", (map) => String(map.unit)],
  ["File", "wide port", (map) => map.file],
  ["Rows", "number", (map) => count(map.rows)],
  ["Stale codes", "number", (map) => count(map.coded)],
  ["Reads", "subject",
    (map) => (map.failing ? `Fail at ${plural(map.failing, "row")}: ${map.cause}` : "Work")],
], status.maps);

const CERTIFICATE_COLUMNS = [
  ["Certificate", "subject", (client) => client.subject || "none: plain port"],
  ["Role", "subject", (client) => client.role || "–"],
];

const expiries = ({ server }) => (server.expiries || []).filter(({ warning }) => warning)
  .map(({ of, warning, locks_out: locksOut }) => ({
    kind: locksOut ? "fault" : "warning",
    word: locksOut ? "fault" : "warning",
    text: `${of === "client" ? "A client's certificate" : `server.tls.${of}`} ${warning}`,
  }));

const publisherTroubles = ({ mqtt }) => (mqtt
  ? [mqtt.cause || (mqtt.state !== "online" && mqtt.state), mqtt.guard_problem] : [])
  .filter(Boolean).map((text) => ({ kind: "warning", word: "MQTT", text }));

const publisher = (mqtt) => h("p.mqtt",
  `Node ${mqtt.node} at ${mqtt.host}, port ${mqtt.port}: ${mqtt.state}.`,
  "held" in mqtt && ` Changes: ${["published", "replayed", "held", "lost"]
    .map((fate) => `${count(mqtt[fate])} ${fate}`).join(", ")}.`
    + ` Of ${count(mqtt.taken)} changes taken, ${count(mqtt.delivered)} are delivered`
    + ` and ${count(mqtt.pending)} are pending.`,
  Boolean(mqtt.protocol) && !mqtt.sees_refusals && " If the broker refuses a value, that cannot be seen "
    + (mqtt.protocol === "5" ? "at QoS 0." : "with MQTT 3.1.1."));

function routes(status) {
  const used = status.routes.filter((route) => route.requests || route.cause);
  return [used.length > 0 && table("routes", [
    ["Unit", "name", (route) => String(route.unit)],
    ["State", null,
      (route) => (route.cause ? [badge("doubt", route.state), ` ${route.cause}`] : route.state)],
    ["Slave", "wide", (route) => `${route.address} on ${route.line}`],
    ["May", "wide", (route) => (route.writable ? "read and write" : "read")],
    ["Requests", "number", (route) => count(route.requests)],
    ["Errors", null, (route) => errors(route.errors)],
  ], used), used.length < status.routes.length &&
    h("p.quiet", `No client has asked for ${plural(status.routes.length - used.length, "routed unit")}.`)];
}

function clients(status) {
  const more = status.clients.length - CLIENTS_SHOWN;
  if (!status.clients.length) return h("p.quiet", "No Modbus client is connected.");
  return [table("clients", [
    ["Address", "name", (client) => `${client.address}${client.framing === "rtu" ? " (RTU)" : ""}`],
    ...(status.server.expiries ? CERTIFICATE_COLUMNS : []),
    ["May", null, (client) => (client.may_write ? "read and write" : "read")],
    ["Connected for", "wide", (client) => duration(client.connected_for)],
    ["Idle for", null, (client) => duration(client.idle_for)],
    ["Requests", "number", (client) => count(client.requests)],
  ], status.clients.slice(0, CLIENTS_SHOWN)), more > 0 && h("p.quiet", `And ${more} more.`)];
}

export const overview = {
  url: "api/v1/devices",
  isWhole: () => true,
  searchLabel: "Search devices",
  wantsSearch: (status) => status.devices.length >= SEARCH_FROM_DEVICES,
  title: headline,
  note: (status) => status.devices.forEach((device) => remember(device, device.highlights)),

  summary: (status, lost) => [
    h("h1", headline(status, lost)),
    troubleList([...failsafeTroubles(status), ...status.devices.flatMap(troubles), ...expiries(status),
      ...publisherTroubles(status)], true),
  ],

  details: (status, lost, words) => [
    h("div.cards", status.devices
      .filter((device) => matches(words, device.name, device.title, device.line, device.state))
      .map((device) => card(device, lost))),
    !lost && status.failsafe && [h("h2", "Failsafe"), failsafeSummary(status.failsafe)],
    status.lines.length > 0 && [h("h2", "Lines"), lines(status, lost)],
    !lost && status.maps && [h("h2", "Maps"), maps(status)],
    !lost && status.mqtt && [h("h2", "MQTT"), publisher(status.mqtt)],
    !lost && status.routes.length > 0 && [h("h2", "Routes"), routes(status)],
    !lost && [h("h2", "Clients"), clients(status)],
    h("footer.quiet", `mbgate ${status.version}, up ${duration(status.uptime)}. This page only reads. `,
      h("a", { href: "metrics" }, "Metrics"), " · ", h("a", { href: "api/v1/devices" }, "JSON")),
  ],
};
