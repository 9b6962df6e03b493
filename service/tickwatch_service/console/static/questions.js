// The standing anomalies that await an answer, for the overview.

import { refresh } from "./actions.js";
import { get } from "./api.js";
import { h, link } from "./dom.js";
import { asks, counted, gist, moment } from "./words.js";

const PAUSE = 10_000;

let read = {};
addEventListener("hashchange", ({ oldURL, newURL }) => {
  if (oldURL.split("?")[0] !== newURL.split("?")[0]) read = {}; // it may have been answered there
});

/** Finding them takes every open anomaly, so the page does not wait, and asks only now and then. */
function unanswered() {
  const mine = read;
  if (Date.now() >= (mine.next ?? 0)) {
    mine.next = Infinity;
    const arrived = (events) => {
      mine.events = events;
      refresh();
    };
    findUnanswered()
      .then(arrived, () => {})
      .finally(() => (mine.next = Date.now() + PAUSE));
  }
  return mine.events ?? [];
}

/** Oldest first. */
async function findUnanswered() {
  const found = [];
  let cursor;
  do {
    const page = await get("events", { state: "open", kind: "anomaly", cursor, limit: 1000 });
    found.push(...page.events.filter(asks));
    cursor = page.next;
  } while (cursor);
  return found.reverse();
}

export function questions() {
  const events = unanswered();
  const item = (event) =>
    h(
      "li.name",
      { key: event.id },
      link(`${event.stream}: ${gist(event)}`, "events", event.id),
      ", since ",
      moment(event.started_at),
    );
  const count = counted(events.length, "standing anomaly awaits", "standing anomalies await");
  return (
    events.length > 0 &&
    h(
      "details.questions",
      { key: "questions" },
      h("summary", {}, `${count} an answer: is this the new normal?`),
      h("ul", {}, events.map(item)),
    )
  );
}
