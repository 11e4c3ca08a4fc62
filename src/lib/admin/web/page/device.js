// One device and all of its points.

import { h } from "./dom.js";
import {
  count, duration, errors, isStale, matches, plural, reading, stateBadge, table, troubleList,
  troubles,
} from "./parts.js";
import { remember, trend } from "./trend.js";

const INDEX_FROM_POINTS = 25;
const ACCESS = { r: "read", rw: "read/write", w: "write" };

const isCommand = (point) => point.access === "w" || point.source === "command";
const rawWords = (point) =>
  point.raw.map((word) => word.toString(16).toUpperCase().padStart(4, "0")).join(" ");

function facts(device, lost) {
  const rows = [
    ["Line", `${device.line}, address ${device.address}`],
    ["In the table", `unit ${device.table}, from ${device.block * 1000}`],
    "view_unit" in device && ["Its own addresses", `unit ${device.view_unit}`],
    ["Last reply took", lost ? "–" : duration(device.reply_time)],
    ["Alarms raised", count(device.alarm_count)],
    ["Requests", count(device.requests)],
    ["Errors", errors(device.errors)],
    device.tolerated && ["Replies tolerated", count(device.tolerated)],
  ];
  return h("dl.facts", rows.filter(Boolean).map(([term, text]) =>
    h("div", h("dt", term), h("dd", text))));
}

function columns(device, lost) {
  return [
    ["Address", "number address", (point) => [point.address, h("small", point.reference)]],
    ["Point", "point", (point) => [h("span.name", point.name), h("small", point.description)]],
    ["Value", "number value", (point) =>
      (isCommand(point) ? h("span.quiet", "command") : reading(point, lost))],
    ["Trend", "chart", (point) => !isCommand(point) && point.type !== "text" && trend(device, point)],
    ["Age", "wide number age", (point) =>
      (lost ? "–" : point.age !== null && point.age < 2 ? "< 2 s" : duration(point.age))],
    ["Type", "type", (point) => [`${point.type}, ${ACCESS[point.access]}`,
      h("small", point.access !== "r" && point.range)]],
    ["On the device", "origin", (point) =>
      [point.source, h("small", !lost && point.raw.length > 0 && `0x${rawWords(point)}`)]],
  ];
}

const ACTIVE = "Active alarms";

function byHeading(shown) {
  const groups = new Map([[ACTIVE, []]]);
  for (const point of shown) {
    if (!groups.has(point.heading)) groups.set(point.heading, []);
    groups.get(point.alarm ? ACTIVE : point.heading).push(point);
  }
  groups.get(ACTIVE).sort((a, b) => (b.alarm === "fault") - (a.alarm === "fault"));
  return [...groups].filter(([, group]) => group.length > 0);
}

const index = (groups) => h("nav.index", { "aria-label": "Index" }, groups.map(([heading], number) =>
  h("button.button", { "data-jump": `group-${number}` }, heading)));

function points(device, lost, words) {
  const shown = device.points.filter((point) => matches(words, point.tag, point.description,
    point.address, point.reference, point.source, point.units, point.alarm,
    isStale(point, lost) ? "stale" : ""));
  const rowClass = (point) => isStale(point, lost) && !isCommand(point) && "stale";
  const groups = byHeading(shown);
  const hasIndex = shown.length >= INDEX_FROM_POINTS && groups.length > 1;
  return [
    hasIndex && index(groups),
    groups.map(([heading, group], number) => [
      h("div.group", { id: `group-${number}` }, h("h2", heading),
        hasIndex && h("button", { "data-jump": "search" }, "↑ Index")),
      table("points", columns(device, lost), group, rowClass),
    ]),
    h("p.quiet", `${shown.length} of ${plural(device.points.length, "point")}. ` +
      "Addresses count from 0; below each is its six-digit reference."),
  ];
}

export const deviceView = (name) => ({
  url: `api/v1/devices/${encodeURIComponent(name)}`,
  // A device that a reload replaced in mid-answer has no name; the next answer will do.
  isWhole: (device) => Boolean(device.name),
  searchLabel: "Search by name or address",
  wantsSearch: () => true,
  title: () => name,
  note: (device) => remember(device, device.points),

  summary: (device, lost) => [
    h("a.back", { href: "#/" }, "‹ All devices"),
    h("div.heading", h("h1", device.name), stateBadge(device, lost),
      h("span.quiet", device.title || device.driver),
      h("nav.tabs", h("a.button", { href: `#/${device.name}/events` }, "Its events"))),
    troubleList(troubles(device), false),
    facts(device, lost),
  ],

  details: points,
});
