// The tag list to download, and what each SCADA's driver must be set to.

import { h } from "./dom.js";
import { badge } from "./parts.js";

const WARNING = "Warning: ";

const offer = (title, path, notes) => h("section.card.offer",
  h("div.heading", h("h3", title),
    h("a.button", { href: path, download: path.split("/").pop() }, path.split("/").pop())),
  h("ul", notes.map((note) => h("li",
    note.startsWith(WARNING) ? [badge("warning"), " ", h("b", note.slice(WARNING.length))] : note))));

export const tagsView = {
  url: "api/v1/exports",
  slow: true,
  isWhole: () => true,
  searchLabel: "",
  wantsSearch: () => false,
  title: () => "Tags",
  note: () => {},

  summary: () => [h("a.back", { href: "#/" }, "‹ All devices"), h("h1", "Tags for the SCADA")],

  details: ({ exports }) => h("div.cards",
    offer("Any spreadsheet", "map.csv", ["Every tag with its address, type, units and range."]),
    exports.map(({ product, unit, path, notes }) =>
      offer(unit === undefined ? product : `${product}, unit ${unit}`, path, notes))),
};
