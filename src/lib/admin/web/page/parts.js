// What the views share: values, times, states and troubles. `lost` means that the gateway is
// out of reach, and so nothing may look current.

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
  for (const { tag, value, client, since, repeated, fault } of device.stops) {
    const fate = repeated ? "is repeated" : "was given up";
    const text = `${tag} = ${value} by ${client} has not taken effect, and ${fate}`;
    found.push({ device, kind: fault ? "fault" : "warning", word: "stop", text, since });
  }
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
