// Building pages. Strings only ever become text nodes and attribute values, never markup.

const SVG = new Set(["svg", "path", "line", "g", "rect", "text", "title"]);
const HANDLERS = ["onclick", "oninput", "onchange", "onsubmit"];

/** `key` keeps an element through updates, and `draw` fills it, in place of children. */
export function h(name, properties, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = SVG.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [property, value] of Object.entries(properties ?? {})) {
    if (["key", "draw", ...HANDLERS].includes(property)) element[property] = value;
    else if (isShown(value)) element.setAttribute(property, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  element.append(...listed(children));
  return element;
}

/** Make a parent hold these children. What is already right stays, with its focus and its zoom. */
export function show(parent, ...children) {
  const focused = document.activeElement;
  update(parent, listed(children));
  if (document.activeElement !== focused) {
    (focused.isConnected ? focused : parent).focus({ preventScroll: true });
  }
  for (const element of parent.querySelectorAll(".drawn")) element.draw(element);
}

export function table(headings, rows, properties) {
  const heading = (text) =>
    text.startsWith("#") ? h("th.number", {}, text.slice(1)) : h("th", {}, text);
  const head = h("thead", {}, h("tr", {}, headings.map(heading)));
  return h("div.sheet", {}, h("table", properties, head, h("tbody", {}, rows)));
}

export function facts(pairs) {
  const given = Object.entries(pairs).filter(([, value]) => isShown(value));
  const fact = ([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h("dl.facts", {}, given.map(fact));
}

export const section = (title, ...content) =>
  h("section", { key: title }, h("h2", {}, title), content);

export const link = (text, ...path) =>
  h("a", { href: `#/${path.map(encodeURIComponent).join("/")}` }, text);

const isShown = (value) => value !== null && value !== undefined && value !== false;

const listed = (children) =>
  children
    .flat(Infinity)
    .filter(isShown)
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));

function update(parent, wanted) {
  const spare = [...parent.childNodes];
  const nodes = wanted.map((fresh) => {
    const at = spare.findIndex((old) => old.key === fresh.key && old.nodeName === fresh.nodeName);
    return at < 0 ? fresh : morph(spare.splice(at, 1)[0], fresh);
  });
  for (const old of spare) {
    for (const drawn of old.querySelectorAll?.(".drawn") ?? []) drawn.erase?.();
    old.remove();
  }
  nodes.forEach((node, at) => {
    if (parent.childNodes[at] !== node) parent.insertBefore(node, parent.childNodes[at] ?? null);
  });
}

function morph(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const property of ["draw", ...HANDLERS]) old[property] = fresh[property];
  if (old.draw) return old;
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  update(old, [...fresh.childNodes]);
  return old;
}
