import {
  acknowledgeAll,
  ask,
  button,
  noteField,
  record,
  rollBack,
  suppressions,
  takeOut,
} from "./actions.js";
import { varied, vary } from "./address.js";
import { attempt, get, patch, path, post } from "./api.js";
import { scoreChart, sensorCharts } from "./charts.js";
import { facts, h, link, section } from "./dom.js";
import { awaits, eventTable } from "./events.js";
import { limits } from "./limits.js";
import { outcome } from "./verdicts.js";
import { STATUSES, capital, counted, fixed, moment } from "./words.js";

const SPANS = [120, 600, 3000];
const retrainings = new Map();

export async function stream({ id, query }) {
  const ticks = Number(query.ticks) || SPANS[1];
  const job = retrainings.get(id);
  const [found, chart, { events, next }, { actions = [] }, retraining] = await Promise.all([
    get(path`streams/${id}`),
    attempt(get(path`streams/${id}/chart`, { ticks, sensor: query.sensor })),
    get("events", { stream: id, state: "closed", limit: 8 }),
    attempt(get(path`streams/${id}/actions`)),
    job && attempt(get(path`jobs/${job}`)),
  ]);
  const open = found.open_events;
  const version = `${found.model}, version ${found.version}${found.tuned ? " (tuned)" : found.pinned ? " (pinned)" : ""}`;
  const view = [
    h(
      "div.heading",
      {},
      h("h1", {}, id),
      h("div.buttons", {}, buttons(found, [...open, ...events])),
    ),
    suppressions(found),
    found.warnings.map((text) => h("div.notice", { key: text }, h("p", {}, `${capital(text)}.`))),
    found.reference === "trained" && trainedAlone(id),
    retraining?.state && outcome("Retraining", retraining, found),
    facts({
      Status: statusOf(found),
      Score: fixed(found.score),
      Threshold: fixed(found.threshold),
      "Last tick": moment(found.last_tick_at) ?? "None yet",
      Ticks: found.ticks.toLocaleString("en"),
      Model:
        found.model &&
        h("a", { href: `#/models?${new URLSearchParams({ search: found.model })}` }, version),
    }),
    open.length > 0 && section("Open events", eventTable(open.toReversed())),
    found.learning ? learning(found.learning) : charts(found, chart, ticks, query.sensor),
    section(
      "Closed events",
      events.length ? eventTable(events) : h("p.empty", {}, "There have been none."),
      next &&
        h(
          "p",
          {},
          h("a", { href: `#/events?${new URLSearchParams({ stream: id })}` }, "All its events"),
        ),
    ),
    !found.learning && limits(found, chart.units ?? {}),
    record(actions.slice(0, 10)),
  ];
  return { title: id, view, pause: 2000 };
}

function statusOf({ status, alarm, open_events: open }) {
  const standing = open.filter((event) => event.standing).length;
  const drifts = open.filter((event) => event.kind === "drift").length;
  const words = [
    status !== "scored" && STATUSES[status],
    alarm && "In alarm",
    standing > 0 && counted(standing, "standing anomaly", "standing anomalies"),
    drifts > 0 && counted(drifts, "drift"),
  ];
  return words.filter(Boolean).join(" · ") || (open.length ? "No alarm" : STATUSES.scored);
}

function trainedAlone(id) {
  const optIn = () =>
    ask({
      title: "Use both references",
      text: "An anomaly must then depart from the recent behaviour too. Slow change is told as a drift, and a new fault under an open anomaly opens its own event.",
      signs: false,
      submit: () => patch(path`streams/${id}`, { reference: "both" }),
    });
  return h(
    "div.notice",
    { key: "reference" },
    h(
      "p",
      {},
      h("strong", {}, "On the trained reference alone."),
      " It tells of no drift, and a lasting change holds one alarm open, which hides later faults.",
    ),
    button("Use both references", optIn),
  );
}

function buttons({ id, version, tuned, out_of_service: out }, events) {
  const retrain = () =>
    ask({
      title: "Retrain",
      text: "Its recent ticks become the new normal, if the result still finds faults and confirmed events.",
      fields: [noteField()],
      submit: async (given) =>
        retrainings.set(id, (await post(path`streams/${id}/retrain`, given)).job),
    });
  const undone = tuned ? "the version that it was tuned from" : "the upload before";
  const goBack = () =>
    rollBack(() => [id], version, `${id} goes from version ${version} back to ${undone}.`);
  return [
    events.some(awaits) && button("Acknowledge all", () => acknowledgeAll(id), { main: true }),
    !out && button("Take out of service", () => takeOut(id)),
    version && button("Retrain", retrain),
    version > 1 && button("Roll back", goBack),
  ];
}

const learning = ({ ticks, needed, job }) =>
  section(
    "Learning",
    h(
      "p",
      {},
      job
        ? "It has enough ticks, and is training."
        : `It has ${ticks} of the ${needed} ticks that it needs. Until then it raises no alarms.`,
    ),
    h("progress", { value: ticks, max: needed }),
  );

function charts(found, chart, ticks, sensor) {
  if (chart.missing) return section("Charts", h("p.empty", {}, `${capital(chart.missing)}.`));
  if (!chart.times.length) return section("Charts", h("p.empty", {}, "It has had no ticks yet."));
  const length = (count) =>
    h(
      "a.button",
      { href: varied({ ticks: count }), "aria-current": count === ticks && "true" },
      `${count.toLocaleString("en")} ticks`,
    );
  const choice = h(
    "select",
    {
      "aria-label": "Sensors to show",
      onchange: (chosen) => vary({ sensor: chosen.target.value }),
    },
    h("option", { value: "" }, "Suspects first"),
    found.sensors.map((name) => h("option", { value: name, selected: name === sensor }, name)),
  );
  return h(
    "section",
    { key: "charts" },
    h("div.buttons.pages", {}, SPANS.map(length)),
    scoreChart(chart),
    h("div.heading", {}, h("h2", {}, "Sensors"), choice),
    sensorCharts(chart),
  );
}
