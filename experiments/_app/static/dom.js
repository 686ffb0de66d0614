// Users' text reaches the page only as textContent, through here.

export const find = (selector, within = document) => within.querySelector(selector);
export const all = (selector, within = document) => [...within.querySelectorAll(selector)];

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// A value that is no longer offered stays, so that the server refuses it and nothing is dropped unseen.
export function offer(select, names, none, value = select.value) {
  const values = [...new Set([...names, ...(value ? [value] : [])])];
  select.replaceChildren(new Option(none, ""), ...values.map((x) => new Option(x, x)));
  select.value = value;
}

export function table(header, rows) {
  const head = make("tr", {}, ...header.map((x) => make("th", { scope: "col" }, x)));
  const body = rows.map(([label, ...cells]) => make("tr", {}, make("th", { scope: "row" }, label), ...cells));
  return make("table", {}, make("thead", {}, head), make("tbody", {}, ...body));
}

export function link(anchor, content, type) {
  if (anchor.href) URL.revokeObjectURL(anchor.href);
  anchor.href = URL.createObjectURL(new Blob([content], { type }));
}
