// What the views share: values, times, states, troubles and trends. `lost` means that the gateway
// is out of reach, and so nothing may look current.

import { h } from "./dom.js";

const PRETTY_UNITS = new Map([["degC", "°C"], ["degF", "°F"], ["ohm", "Ω"], ["uS/cm", "µS/cm"]]);
const NO_VALUE = { unread: "not read", no_value: "no value", absent: "not fitted" };

export const count = (number) => number.toLocaleString("en-US");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const deviceLink = (device) => `#/${device.name}`;

export function duration(seconds) {
  if (seconds === null) return "–";
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

const pad = (number, digits = 2) => String(number).padStart(digits, "0");

// These two take Unix time, and give the browser's local time.
export function day(seconds) {
  const date = new Date(seconds * 1000);
  return `${date.getFullYear()}-${pad(date.getMonth() + 1)}-${pad(date.getDate())}`;
}

export function timeOfDay(seconds, withMilliseconds) {
  const date = new Date(seconds * 1000);
  return date.toTimeString().slice(0, 8) + (withMilliseconds ? `.${pad(date.getMilliseconds(), 3)}` : "");
}

export function errors(counts) {
  const kinds = Object.entries(counts).filter(([, number]) => number > 0);
  return kinds.map(([kind, n]) => `${count(n)} ${kind.replace("_", " ")}`).join(", ") || "none";
}

export function matches(words, ...texts) {
  const text = texts.join(" ").toLowerCase().replace(/_/g, " ");
  return words.every((word) => text.includes(word));
}

// Each kind has a shape and a word as well as a colour.
export const badge = (kind, word = kind) => h("span.badge", { class: kind }, word);

export function stateBadge(device, lost) {
  if (lost) return badge("doubt", "unknown");
  if (device.state === "offline") return badge("doubt", "offline");
  if (device.alarm === "fault" || device.alarm === "warning") return badge(device.alarm);
  if (device.state === "degraded") return badge("warning", "degraded");
  if (device.state === "online" && device.alarm === "unknown") return badge("doubt", "alarms unknown");
  return h("span.state", device.state);
}

export const isStale = (point, lost) =>
  point.quality === "stale" || (lost && point.quality === "good");

// For a number that its device gives as a float: two decimals, or two digits if it is too small.
export function rounded(shown) {
  const value = Number(shown);
  if (!/\.\d{4}/.test(shown)) return shown;
  return Number(Math.abs(value) < 0.1 ? value.toPrecision(2) : value.toFixed(2));
}

export const unitsOf = ({ units }) => units && h("span.units", ` ${PRETTY_UNITS.get(units) || units}`);

export function reading(point, lost, format = (shown) => shown) {
  const good = point.quality === "good";
  const value = (good ? point.choice : point.last_choice) ||
    (point.shown ? format(point.shown) : good ? point.value : point.last_value);
  const units = unitsOf(point);
  if (isStale(point, lost)) {
    return [badge("doubt", "stale"), " ", value !== undefined && h("s", value, units)];
  }
  if (point.quality === "unread") return badge("doubt", NO_VALUE.unread);
  if (!good) return h("span.quiet", NO_VALUE[point.quality]);
  return [point.alarm && [badge(point.alarm), " "], h("b", value), units];
}

export function troubles(device) {
  const found = device.alarms
    .map(({ level, text, since }) => ({ device, kind: level, word: level, text, since }));
  if (device.state === "offline" || device.state === "degraded") {
    const kind = device.state === "offline" ? "doubt" : "warning";
    found.push({ device, kind, word: device.state, text: device.cause, since: device.since });
  }
  return found.concat(device.warnings.map((text) => ({ device, kind: "warning", word: "list", text })));
}

const sinceWhen = (seconds) => h("time.since", "since ",
  day(seconds) !== day(Date.now() / 1000) && `${day(seconds)} `, timeOfDay(seconds));

export function troubleList(found, withNames) {
  const order = ["fault", "doubt", "warning"];
  found.sort((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind));
  return found.length > 0 && h("ul.troubles", found.map(({ device, kind, word, text, since }) =>
    h("li", { class: kind }, badge(kind, word),
      withNames && device && h("a", { href: deviceLink(device) }, device.name), h("span.text", text),
      since && sinceWhen(since))));
}

// A column is [heading, class, cell(row)].
export function table(name, columns, rows, rowClass = () => null) {
  return h("table", { class: name },
    h("thead", h("tr", columns.map(([heading, kind]) =>
      h("th", { class: kind, scope: "col" }, heading)))),
    h("tbody", rows.map((row) => h("tr", { class: rowClass(row) },
      columns.map(([, kind, cell]) => h("td", { class: kind }, cell(row)))))));
}

// Trends. The browser keeps the last two minutes of each value.

const WIDTH = 120;
const HEIGHT = 24;
const LONGEST = 120000;
const SHORTEST = 10000;
// So that noise stays small, a measurement's scale spans at least this many steps of its last
// digit, and at least this share of its size. In decibels, the size says nothing.
const LEAST_STEPS = 20;
const LEAST_SHARE = 0.04;
const LEAST_DECIBELS = 2;

const histories = new Map();

// The step of its last digit. A switch, a mode or a count has none: each change of it is real.
function stepOf({ shown }) {
  if (!shown) return 0;
  const decimals = /\.(\d+)/.exec(/\.\d{4}/.test(shown) ? rounded(shown) : shown);
  return 10 ** -(decimals ? decimals[1].length : 0);
}

// A value that is not good leaves a gap in its trend.
export function remember(device, points) {
  const now = Date.now();
  for (const point of points) {
    const tag = `${device.name}.${point.name}`;
    const history = histories.get(tag) || [];
    const isNumber = point.quality === "good" && point.type !== "text";
    history.push({ time: now, value: isNumber ? Number(point.value) : NaN, step: stepOf(point) });
    histories.set(tag, history);
  }
}

export function forgetOld() {
  const oldest = Date.now() - LONGEST;
  for (const [tag, history] of histories) {
    while (history.length && history[0].time < oldest) history.shift();
    if (!history.length) histories.delete(tag);
  }
}

// Its ends are round numbers, so that they are short and seldom move.
function scaleOf(entries, units) {
  const values = entries.map((entry) => entry.value);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const step = Math.min(...entries.map((entry) => entry.step));
  if (!step && least >= 0 && most <= 1) return [0, 1];
  if (!step) return [least, Math.max(most, least + 1)];
  const inDecibels = /^dB/.test(units);
  const span = Math.max(most - least, LEAST_STEPS * step,
    inDecibels ? LEAST_DECIBELS : LEAST_SHARE * Math.max(-least, most));
  const middle = least >= 0 && !inDecibels ? Math.max((least + most) / 2, span / 2) :
    (least + most) / 2;
  const tick = 10 ** Math.floor(Math.log10(span / 2));
  return [Math.floor((middle - span / 2) / tick), Math.ceil((middle + span / 2) / tick)]
    .map((ticks) => Number((ticks * tick).toPrecision(12)));
}

function path(history, [low, high]) {
  const now = Date.now();
  const span = Math.max(now - history[0].time, SHORTEST);
  let drawnAt = -Infinity;
  return history.map(({ time, value }) => {
    const move = time - drawnAt > 4000 ? "M" : "L";
    drawnAt = Number.isFinite(value) ? time : -Infinity;
    if (drawnAt < 0) return "";
    const x = 1 + (WIDTH - 2) * (1 - (now - time) / span);
    const y = HEIGHT - 2 - ((HEIGHT - 4) * (value - low)) / (high - low || 1);
    return `${move}${x.toFixed(1)} ${y.toFixed(1)}h0`;
  }).join("");
}

const label = (number) => (String(number).length > 7 ? number.toExponential(1) : String(number));

export function trend(device, point) {
  const history = histories.get(`${device.name}.${point.name}`) || [];
  const known = history.filter((entry) => Number.isFinite(entry.value));
  const scale = known.length > 0 && scaleOf(known, point.units);
  return h("div.trend",
    h("span.scale", scale && [h("span", label(scale[1])), h("span", label(scale[0]))]),
    h("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" },
      scale && h("path", { d: path(history, scale) })));
}
