// The last two minutes of each value, kept by the browser, as a small chart with its scale.

import { h } from "./dom.js";
import { rounded } from "./parts.js";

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
