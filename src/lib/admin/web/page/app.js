// Asks the gateway once a second, and draws the view that the address names.

import { deviceView } from "./device.js";
import { h, patch } from "./dom.js";
import { eventsView } from "./events.js";
import { overview } from "./overview.js";
import { tagsView } from "./tags.js";
import { forgetOld } from "./trend.js";

const INTERVAL = 1000;
// Counted from the question, since a slow answer is as old as that.
const TRUSTED_FOR = 5000;

const element = (id) => document.getElementById(id);
const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

// The view and what is known of it. Navigating replaces it, which ends its polling.
let visit;

const isLost = () => Boolean(visit.problem) || Math.abs(Date.now() - visit.askedAt) > TRUSTED_FOR;

function drawBanner(lost) {
  element("lost").hidden = !lost;
  patch(element("lost"), lost && [
    h("b", visit.problem || "The gateway does not answer."),
    visit.data && ` All that you see is from ${clock(visit.askedAt)}.`, " Trying again.",
  ]);
  patch(element("clock"), !lost && visit.data && ["Live", h("span.wide", `, ${clock(visit.askedAt)}`)]);
  document.body.classList.toggle("lost", lost);
}

function draw() {
  const { view, data, missing } = visit;
  const lost = isLost();
  const search = element("search");
  const words = search.value.toLowerCase().split(/[\s_]+/).filter(Boolean);
  drawBanner(lost);
  document.title = `${lost ? "NO CONNECTION" : data ? view.title(data) : "…"} – mbgate`;
  search.hidden = !data || !(search.value || view.wantsSearch(data));
  patch(element("summary"), data ? view.summary(data, lost) : missing &&
    [h("a.back", { href: "#/" }, "‹ All devices"), h("h1", "No device has this name")]);
  patch(element("details"), data && view.details(data, lost, words));
}

async function ask({ url, isWhole }) {
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(), TRUSTED_FOR);
  const askedAt = Date.now();
  try {
    const response = await fetch(url, { signal: request.signal });
    if (response.status === 404) return { askedAt, problem: null, data: null, missing: true };
    if (response.status === 403) return { problem: "The gateway's allow_read leaves you out." };
    if (response.status === 400) return { problem: `The address is wrong: ${await response.text()}` };
    const data = await response.json();
    return isWhole(data) ? { askedAt, problem: null, data } : {};
  } catch (error) {
    return { problem: "The gateway does not answer." };
  } finally {
    clearTimeout(timer);
  }
}

async function follow(own) {
  while (own === visit) {
    const news = await ask(own.view);
    if (own !== visit) return;
    Object.assign(own, news);
    forgetOld();
    if (news.data) own.view.note(news.data);
    if (news.data && news.data.host) patch(element("host"), news.data.host);
    draw();
    await new Promise((resume) => setTimeout(resume, own.view.slow ? 2 * INTERVAL : INTERVAL));
  }
}

// No device can be named "gateway".
function viewOf(address) {
  const [path, query] = address.split("?");
  const [name, part] = path.split("/");
  if (path === "gateway/tags") return tagsView;
  if (part === "events") return eventsView(name, new URLSearchParams(query));
  return name ? deviceView(name) : overview;
}

function navigate() {
  visit = { view: viewOf(location.hash.replace(/^#\/?/, "")), askedAt: Date.now() };
  const search = element("search");
  search.value = "";
  search.placeholder = visit.view.searchLabel;
  search.setAttribute("aria-label", visit.view.searchLabel);
  draw();
  follow(visit);
}

// For when no answer comes to prompt it: a hung gateway, or a tab or a phone that has slept.
function drawIfLost() {
  if (isLost() && element("lost").hidden) draw();
}

// The address names the view, so a link within a view cannot be an ordinary anchor.
function jump({ target }) {
  if (target.dataset.jump) element(target.dataset.jump).scrollIntoView();
}

window.addEventListener("hashchange", navigate);
document.addEventListener("click", jump);
document.addEventListener("visibilitychange", drawIfLost);
element("search").addEventListener("input", draw);
setInterval(drawIfLost, INTERVAL / 4);
navigate();
