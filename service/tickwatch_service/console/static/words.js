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
  drift: "Drift",
  missing: "Sensor missing",
  frozen: "Sensor frozen",
  silent: "No readings",
};
export const VERDICTS = {
  false_alarm: "Harmless",
  new_normal: "New normal",
  confirmed: "Real fault",
};
const SHAPES = { high: "◆", medium: "▲", low: "●" };
const LASTING = { standing: "■", drift: "◢" };

export const clock = { utc: false };

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const counted = (count, noun, plural = `${noun}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;

/** As on the viewer's clock, written year first. */
export function stamp(time) {
  const date = new Date(time);
  const shift = clock.utc ? 0 : date.getTimezoneOffset() * 60_000;
  return new Date(date - shift).toISOString().slice(0, -1).replace("T", " ");
}

export const moment = (time) =>
  time && h("time", { datetime: time, title: time }, stamp(time).slice(0, 19));

/** An estimated time: only its day, unless it is within a few days of `now`. */
export function roughly(time, now) {
  const isNear = Math.abs(new Date(time) - new Date(now)) < 3 * 86_400_000;
  return time && h("time", { datetime: time }, stamp(time).slice(0, isNear ? 16 : 10));
}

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

export const amount = (value, digits, unit) =>
  `${Number(value.toPrecision(digits))}${unit ? ` ${unit}` : ""}`;

/** Both with enough digits to tell them apart. */
export function pair(observed, expected) {
  let digits = 4;
  const put = (value) => (value === null ? "–" : String(Number(value.toPrecision(digits))));
  while (digits < 15 && put(observed) === put(expected) && observed !== expected) digits += 1;
  return [put(observed), put(expected)];
}

export const titleOf = (event) => (event.standing ? "Standing anomaly" : KINDS[event.kind]);

/** It is asked whether a standing anomaly is the new normal, until somebody answers. */
export const asks = (event) => event.standing && event.state === "open" && !event.verdict;

/** A drift and a standing anomaly are no alarms, so theirs is round and never filled. */
export function badge(event) {
  const active = event.state === "open" && !event.suppressed;
  const look = !active ? "past" : event.acknowledged ? "seen" : "new";
  const tone = `${event.severity}.${look}`;
  if (event.standing) return lasting("standing", `Standing, ${event.severity}`, tone);
  if (event.kind === "drift") return lasting("drift", `Drift, ${event.severity}`, tone);
  return h(`span.badge.${tone}`, {}, shape(SHAPES[event.severity]), capital(event.severity));
}

export const lasting = (what, text, tone = "plain") =>
  h(`span.badge.lasting.${tone}`, {}, shape(LASTING[what]), text);

const shape = (sign) => h("span", { "aria-hidden": "true" }, sign);

export function gist(event) {
  const names = event.sensors
    .slice(0, 2)
    .map((suspect) => suspect.name)
    .join(", ");
  if (["anomaly", "drift"].includes(event.kind)) return names || KINDS[event.kind];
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
