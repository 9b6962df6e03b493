// The limits of a stream's sensors, from which a drift estimates how long is left.

import { ask, button, field } from "./actions.js";
import { get, patch, path } from "./api.js";
import { h, section, table } from "./dom.js";
import { unitOf } from "./drift.js";
import { amount } from "./words.js";

export const limitOf = ({ alarms: { limits } }, name) =>
  Object.hasOwn(limits, name) ? limits[name] : null;

export const inWords = ({ low, high }, unit) =>
  [
    low !== null && `above ${amount(low, 15, unit)}`,
    high !== null && `below ${amount(high, 15, unit)}`,
  ]
    .filter(Boolean)
    .join(" and ");

/** The setting holds all of a stream's limits, so the others are read again just before. */
async function save(id, name, limit) {
  const { alarms } = await get(path`streams/${id}`);
  const others = Object.entries(alarms.limits).filter(([other]) => other !== name);
  const limits = Object.fromEntries(limit ? [...others, [name, limit]] : others);
  await patch(path`streams/${id}`, { limits });
}

/** With no `name` it asks for the sensor too. */
export function setLimit(stream, units, name) {
  const before = (name && limitOf(stream, name)) ?? {};
  const number = (side, label) =>
    field(label, h("input", { name: side, type: "number", step: "any", value: before[side] }));
  const option = (each) => {
    const unit = unitOf({ name: each }, units);
    return h("option", { value: each }, unit ? `${each} (${unit})` : each);
  };
  const sensors = name ? [name] : stream.sensors.filter((each) => !limitOf(stream, each));
  const given = (text) => (text === "" ? null : Number(text));
  ask({
    title: "Set a limit",
    text: "A drift of this sensor then says when it will get there. A limit raises no alarm itself.",
    fields: [
      field("Sensor", h("select", { name: "sensor" }, sensors.map(option))),
      number("low", "Low limit"),
      number("high", "High limit"),
    ],
    confirm: "Save",
    signs: false,
    async submit({ sensor, low, high }) {
      const limit = { low: given(low), high: given(high) };
      if (low === "" && high === "") throw new Error("give a low limit, a high limit or both");
      if (low !== "" && high !== "" && limit.low >= limit.high) {
        throw new Error("the low limit must be below the high limit");
      }
      await save(stream.id, sensor, limit);
    },
  });
}

const removeLimit = (stream, name) =>
  ask({
    title: "Remove the limit",
    text: `A drift of ${name} is still told, with no estimate of how long is left.`,
    confirm: "Remove",
    signs: false,
    submit: () => save(stream.id, name, null),
  });

export function limits(stream, units) {
  const row = ([name, { low, high }]) => {
    const put = (value) => (value === null ? "–" : amount(value, 15, unitOf({ name }, units)));
    return h(
      "tr",
      { key: name },
      h("td.name", {}, name),
      h("td", { "data-label": "Low" }, put(low)),
      h("td", { "data-label": "High" }, put(high)),
      h(
        "td.end",
        {},
        button("Change", () => setLimit(stream, units, name)),
        " ",
        button("Remove", () => removeLimit(stream, name)),
      ),
    );
  };
  const rows = Object.entries(stream.alarms.limits).map(row);
  return section(
    "Limits",
    rows.length
      ? table(["Sensor", "Low", "High", ""], rows, { class: "stacked" })
      : h("p.empty", {}, "Give a sensor a limit, and a drift says when it will be reached."),
    rows.length < stream.sensors.length &&
      h(
        "p",
        {},
        button("Set a limit", () => setLimit(stream, units)),
      ),
  );
}
