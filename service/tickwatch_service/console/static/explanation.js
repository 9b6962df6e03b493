// An event's explanation, for the console and for the report.

import { h, section, table } from "./dom.js";
import { sensorGraph } from "./graph.js";
import { VERDICTS, moment } from "./words.js";

const NATURES = {
  instrument:
    "It looks like one failed instrument, or a fault that only it measures: the others are in line.",
  process: "It looks like the process itself: no one instrument accounts for it.",
};
const METHODS = {
  onset: ["First to deviate", (ticks) => (ticks ? `+${ticks}` : "first")],
  violations: ["Ticks over its limit", String],
  maximum: ["Share of the maximum", (share) => percent(share)],
  component: ["Principal component", (loading) => loading.toFixed(2)],
};

const percent = (share) => `${Math.round(100 * share)}%`;

export const headline = ({ sentence, looks_like: nature }) =>
  h(
    "div.card.headline",
    { key: "headline" },
    h("p", {}, sentence),
    h("small", {}, NATURES[nature]),
  );

/** `linkTo` makes the link to another event. */
export function findings(found, event, linkTo) {
  const label = (name) => (Object.hasOwn(found.labels, name) ? found.labels[name] : name);
  const cause = (each) =>
    h(
      "tr",
      {},
      h(
        "td.name",
        {},
        label(each.name),
        each.path.length > 1 && h("small", {}, each.path.map(label).join(" → ")),
      ),
      h("td", {}, each.level.replace(" ", "\u00a0")),
      h("td.number", {}, percent(each.probability)),
    );
  const rule = (each) =>
    h(
      "tr",
      {},
      h("td.name", {}, each.text),
      [each.precision, each.coverage].map((n) => h("td.number", {}, percent(n))),
    );
  const earlier = (each) =>
    h(
      "tr",
      {},
      h("td", {}, linkTo(moment(each.started_at), each.id), h("small", {}, each.stream)),
      h("td.number", {}, percent(each.similarity)),
      h("td", {}, VERDICTS[each.verdict] ?? "–"),
      h("td.name", {}, each.notes.join("; ")),
    );
  const changes = found.changes.map((change) => change.text).join("; ");
  return [
    found.similar.length > 0 &&
      section(
        "Like earlier events",
        table(["When", "#Alike", "Verdict", "Notes"], found.similar.map(earlier)),
      ),
    h(
      "div.halves",
      { key: "why" },
      found.causes.length > 0 &&
        section(
          "Likely causes",
          table(
            ["Sensor, and its path", "Level", "#Probability"],
            found.causes.filter((each) => each.probability >= 0.005).map(cause),
          ),
        ),
      found.rules.length > 0 &&
        section(
          "What sets it apart",
          table(["The event is where", "#Precision", "#Coverage"], found.rules.map(rule)),
          changes && h("p.name", {}, `The readings would look normal with ${changes}.`),
          h("small", {}, found.caveat),
        ),
    ),
    found.graph?.edges.length > 0 && section("Sensor graph", sensorGraph(found, event, label)),
    found.groups.length > 0 && methods(found, label),
  ];
}

function methods({ rankings, groups }, label) {
  const cell = (entry, put) =>
    h("td.name", {}, entry && [label(entry.name), h("small", {}, put(entry.value))]);
  const group = (each) =>
    h(
      "td.name",
      {},
      each && [
        each.name,
        h("small", {}, `${percent(each.share)}: ${each.sensors.slice(0, 4).map(label).join(", ")}`),
      ],
    );
  const row = (place) =>
    h(
      "tr",
      {},
      Object.entries(METHODS).map(([name, [, put]]) => cell(rankings[name][place], put)),
      group(groups[place]),
    );
  const headings = [...Object.values(METHODS).map(([title]) => title), "Group"];
  return h(
    "details",
    { key: "methods" },
    h("summary", {}, "By each method"),
    table(headings, [0, 1, 2].map(row)),
  );
}
