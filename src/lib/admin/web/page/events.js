// What has happened, newest first: to one device, or to all.

import { h } from "./dom.js";
import { badge, day, duration, matches, plural, timeOfDay, unitsOf } from "./parts.js";

const LATEST = 200;
const FILTERS = [
  ["", "All"],
  ["state,alarm,stop,sequence,failsafe", "Trouble"],
  ["write,sequence", "Writes"],
  ["reload,start", "Reloads"],
];

function values(event) {
  if (!event.values.length) return false;
  const ages = event.values.map((value) => value.age);
  const span = new Set([Math.min(...ages), Math.max(...ages)].map(duration));
  return h("div.before", h("span.quiet", `${[...span].join(" to ")} before:`),
    event.values.map((value) =>
      h("span", `${value.name.replace(/_/g, " ")} `, h("b", value.shown), unitsOf(value))));
}

// A device's state is marked as on the overview: offline means "not known", and is no fault of it.
function level(event) {
  if (event.level === "info") return h("span.quiet", event.kind);
  if (event.kind !== "state") return badge(event.level);
  return event.level === "fault" ? badge("doubt", "offline") : badge("warning", "degraded");
}

function row(event) {
  const subject = event.tag || event.device || event.kind;
  return h("li",
    h("time", timeOfDay(event.time, true)),
    h("span.level", level(event)),
    h("div.what",
      event.device ? h("a.subject", { href: `#/${event.device}` }, subject) : h("span.subject", subject),
      " ", h("span.text", event.text),
      event.client && h("span.quiet", ` by ${event.client}`),
      event.repeats > 0 && h("small", `Repeated ${plural(event.repeats, "time")}, ` +
        `until ${day(event.last_time)} ${timeOfDay(event.last_time, true)}`),
      values(event)));
}

function byDay(events) {
  const days = new Map();
  for (const event of events) {
    if (!days.has(day(event.time))) days.set(day(event.time), []);
    days.get(day(event.time)).push(event);
  }
  return [...days].map(([date, list]) => [h("h2", date), h("ol.events", list.map(row))]);
}

// `owner` is a device's name, or "gateway" for all.
export function eventsView(owner, wishes) {
  const device = owner !== "gateway" && owner;
  const kind = wishes.get("kind") || "";
  const whole = wishes.has("all");
  const query = (members) => new URLSearchParams(Object.entries(members).filter(([, value]) => value));
  const link = (members) => `#/${owner}/events?${query(members)}`;
  const title = device ? `Events of ${device}` : "Events";
  return {
    url: `api/v1/events?${query({ device, kind, limit: !whole && LATEST })}`,
    slow: whole,
    isWhole: () => true,
    searchLabel: "Search the events below",
    wantsSearch: () => true,
    title: () => title,
    note: () => {},

    summary: () => [
      h("a.back", { href: `#/${device || ""}` }, `‹ ${device || "All devices"}`),
      h("div.heading", h("h1", title), h("nav.tabs", FILTERS
        .filter(([kinds]) => !device || !kinds.includes("reload"))
        .map(([kinds, label]) => h("a.button",
          { href: link({ kind: kinds }), "aria-current": kinds === kind && "page" }, label)),
      h("a.button", { href: `events.csv?${query({ device, kind })}`, download: "events.csv" }, "↓ CSV"))),
    ],

    details: ({ events, more, dropped, uptime }, lost, words) => {
      const shown = events.filter((event) =>
        matches(words, event.kind, event.level, event.device, event.tag, event.client, event.text));
      return [
        byDay(shown.reverse()),
        h("p.quiet", `${shown.length} of ${more ? "the last " : ""}${plural(events.length, "event")}. `,
          more && [h("a", { href: link({ kind, all: 1 }) }, "Show older ones"), ". "],
          `The gateway started ${duration(uptime)} ago`,
          dropped > 0 && `; since then ${plural(dropped, "event")} had to make room`, "."),
      ];
    },
  };
}
