// How states, times and numbers are put. An alarm has a shape and a word as well as a colour.

import { h } from "./dom.js";

export const STATES = {
  unacknowledged: "Unacknowledged",
  acknowledged: "Acknowledged",
  returned_unacknowledged: "Returned, unacknowledged",
  shelved: "Shelved",
  out_of_service: "Out of service",
  normal: "Normal",
};
export const STATUSES = {
  scored: "Normal",
  warming_up: "Warming up",
  learning: "Learning",
  insufficient_data: "Too few sensors",
  silent: "Silent",
};
export const KINDS = {
  anomaly: "Anomaly",
  missing: "Sensor missing",
  frozen: "Sensor frozen",
  silent: "No readings",
};
export const VERDICTS = { false_alarm: "False alarm", confirmed: "Confirmed" };
const SHAPES = { high: "◆", medium: "▲", low: "●" };

export const clock = { utc: false };

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** As on the viewer's clock, written year first. */
export function stamp(time) {
  const date = new Date(time);
  const shift = clock.utc ? 0 : date.getTimezoneOffset() * 60_000;
  return new Date(date - shift).toISOString().slice(0, -1).replace("T", " ");
}

export const moment = (time) =>
  time && h("time", { datetime: time, title: time }, stamp(time).slice(0, 19));

export function span(seconds) {
  const units = [
    ["d", 86_400],
    ["h", 3600],
    ["min", 60],
  ];
  const [name, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Number((seconds / size).toFixed(seconds < 10 ? 1 : 0))} ${name}`;
}

export const duration = (event) =>
  event.ended_at ? span((new Date(event.ended_at) - new Date(event.started_at)) / 1000) : "Open";

export const fixed = (value) => value?.toFixed(2) ?? "–";

/** Both with enough digits to tell them apart. */
export function pair(observed, expected) {
  let digits = 4;
  const put = (value) => (value === null ? "–" : String(Number(value.toPrecision(digits))));
  while (digits < 15 && put(observed) === put(expected) && observed !== expected) digits += 1;
  return [put(observed), put(expected)];
}

export function severity(event) {
  const active = event.state === "open" && !event.suppressed;
  const look = !active ? "past" : event.acknowledged ? "seen" : "new";
  const shape = h("span", { "aria-hidden": "true" }, SHAPES[event.severity]);
  return h(`span.badge.${event.severity}.${look}`, {}, shape, capital(event.severity));
}

export function gist(event) {
  const names = event.sensors
    .slice(0, 2)
    .map((suspect) => suspect.name)
    .join(", ");
  if (event.kind === "anomaly") return names || KINDS.anomaly;
  return names ? `${KINDS[event.kind]}: ${names}` : KINDS[event.kind];
}

export const byWhom = (action) => {
  const key = action.key && action.key !== action.author ? ` (key ${action.key})` : "";
  return action.author ? `${action.author}${key}` : "";
};

export const signed = (action) => [
  byWhom(action) && ` by ${byWhom(action)}`,
  " at ",
  moment(action.at),
];
