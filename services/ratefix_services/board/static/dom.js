// Everything on the page is made here, as elements and text nodes, so no string is ever parsed as markup.

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) if (value != null && value !== false) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes only what differs, so that new data does not take away the focus, a selection or an open <details>.
export function patch(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName || old.id !== node.id) old.replaceWith(node);
    else if (!old.isEqualNode(node)) update(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, node) {
  if (old instanceof Text) return old.replaceData(0, old.length, node.data);
  // A chart draws itself, once it knows its width.
  if (old.classList.contains("chart")) return;
  for (const name of old.getAttributeNames()) if (name !== "open" && !node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  patch(old, ...node.childNodes);
}

export const byId = (id) => document.getElementById(id);
export const note = (...text) => html("p", { class: "note" }, text);
export const link = (href, ...text) => html("a", { href }, text);
export const unbroken = (text) => html("span", { class: "unbroken" }, text);
export const title = (...text) => html("h1", { tabindex: -1 }, text);
export const section = (id, heading, ...children) => html("section", { id }, html("h2", {}, heading), children);
export const wideSection = (id, heading, ...children) => html("section", { id, class: "wide" }, html("h2", {}, heading), children);

export const facts = (pairs) =>
  html("dl", {}, pairs.filter((pair) => pair && pair[1] != null && pair[1] !== "").map(([name, value]) =>
    [html("dt", {}, name), html("dd", {}, value)]));

// A column is [heading, cell(row), class]. The class `roomy` is hidden on a phone, and `text` wraps.
export function table(label, columns, rows, idOf = () => null) {
  if (!rows.length) return note("Nothing to show.");
  const shown = columns.filter(Boolean);
  return html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label },
    html("table", {},
      html("thead", {}, html("tr", {}, shown.map(([heading, , kind]) => html("th", { scope: "col", class: kind }, heading)))),
      html("tbody", {}, rows.map((row) =>
        html("tr", { "data-id": idOf(row) }, shown.map(([, cell, kind]) => html("td", { class: kind }, cell(row))))))));
}

// Links that each choose one of some options, as [value, text].
export const choices = (label, options, chosen, hrefOf) =>
  html("div", { class: "choices", role: "group", "aria-label": label }, options.map(([value, text]) =>
    html("a", { href: hrefOf(value), "aria-current": value === chosen && "true" }, text)));
