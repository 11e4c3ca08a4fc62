// Views are plain objects, patched into the document so that focus and selections survive.
// Text only ever becomes a text node: no name or description can turn into markup.

const SVG_TAGS = new Set(["svg", "path", "rect"]);

// h("td.value", {title: "..."}, children...). Attributes are optional; false and null are skipped.
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const first = rest[0];
  const hasAttributes = first && first.constructor === Object && !first.tag;
  const attributes = hasAttributes ? { ...rest.shift() } : {};
  const names = [...classes, attributes.class].filter(Boolean).join(" ");
  return { tag, attributes: { ...attributes, class: names || null }, children: rest };
}

function create(view) {
  if (!view.tag) return document.createTextNode("");
  return SVG_TAGS.has(view.tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", view.tag)
    : document.createElement(view.tag);
}

function update(node, view) {
  if (!view.tag) {
    if (node.data !== String(view)) node.data = view;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!view.attributes[name]) node.removeAttribute(name);
  }
  for (const [name, value] of Object.entries(view.attributes)) {
    if (value && node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  patch(node, view.children);
}

export function patch(parent, views) {
  let node = parent.firstChild;
  for (const view of [views].flat(Infinity)) {
    if (!view && view !== 0) continue;
    if (!node) {
      node = parent.appendChild(create(view));
    } else if (node.localName !== view.tag) {
      const fresh = create(view);
      node.replaceWith(fresh);
      node = fresh;
    }
    update(node, view);
    node = node.nextSibling;
  }
  while (node) {
    const next = node.nextSibling;
    node.remove();
    node = next;
  }
}
