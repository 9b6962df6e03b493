// The sensor graph, from upstream on the left to downstream on the right.

import { h } from "./dom.js";

const [BOX, STEP, LINE, TALL] = [150, 190, 44, 28];
const [WHOLE, LONGEST, MARKED] = [24, 18, 3];

export function sensorGraph({ graph, causes }, event, label) {
  const marked = event.sensors.slice(0, MARKED).map((suspect) => suspect.name);
  const near = graph.edges.filter((edge) => edge.some((name) => marked.includes(name))).flat();
  const chosen = [...new Set([...marked, ...causes.flatMap((cause) => cause.path), ...near])];
  const names = graph.sensors.length <= WHOLE ? graph.sensors : chosen.slice(0, WHOLE);
  const edges = graph.edges.filter((edge) => edge.every((name) => names.includes(name)));
  const places = arranged(names, edges);

  const arrow = ([from, to]) => {
    const [[left, top], [right, bottom]] = [places.get(from), places.get(to)];
    const [x, y] = [left + BOX, TALL / 2];
    const curve = `M${x} ${top + y}C${x + 25} ${top + y} ${right - 30} ${bottom + y} ${right - 2} ${bottom + y}`;
    return h("path", { d: `${curve}m-6 -4l6 4l-6 4` });
  };
  const box = ([name, [x, y]]) => {
    const place = marked.indexOf(name) + 1;
    const text = `${place ? `${place}. ` : ""}${label(name)}`;
    return h(
      place ? "g.suspect" : "g",
      { transform: `translate(${x} ${y})` },
      h("title", {}, text),
      h("rect", { width: BOX, height: TALL, rx: 4 }),
      h("text", { x: 8, y: 18 }, text.length > LONGEST + 1 ? `${text.slice(0, LONGEST)}…` : text),
    );
  };
  const [width, height] = [BOX, TALL].map(
    (size, axis) => 12 + size + Math.max(...[...places.values()].map((at) => at[axis])),
  );
  const told = edges.map((edge) => edge.map(label).join(" acts on ")).join("; ");
  return [
    h(
      "div.sheet",
      { tabindex: 0 },
      h(
        "svg.graph",
        { width, height, role: "img", "aria-label": told },
        edges.map(arrow),
        [...places].map(box),
      ),
    ),
    h(
      "small",
      {},
      "Learned from normal running; an arrow may point the wrong way. The suspects are numbered.",
      names.length < graph.sensors.length &&
        ` These are the ${names.length} of ${graph.sensors.length} sensors that are nearest to them.`,
    ),
  ];
}

/** Each sensor goes one column past its furthest parent, and as near their rows as is free. */
function arranged(names, edges) {
  const places = new Map();
  const taken = new Set();
  const place = (name, seen) => {
    if (places.has(name)) return places.get(name);
    const parents = edges.filter(([from, to]) => to === name && !seen.includes(from));
    const before = parents.map(([from]) => place(from, [...seen, name]));
    const x = Math.max(12 - STEP, ...before.map(([left]) => left)) + STEP;
    let y = before.length ? Math.min(...before.map(([, top]) => top)) : 12;
    // An arrow that spans columns must not run through a box.
    const from = Math.min(x, ...before.map(([left]) => left + STEP));
    const columns = Array.from({ length: (x - from) / STEP + 1 }, (_, n) => from + n * STEP);
    while (columns.some((column) => taken.has(`${column} ${y}`))) y += LINE;
    for (const column of columns) taken.add(`${column} ${y}`);
    places.set(name, [x, y]);
    return [x, y];
  };
  for (const name of names) place(name, []);
  return places;
}
