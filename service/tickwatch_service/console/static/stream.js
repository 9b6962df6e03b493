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
import { attempt, get, path, post } from "./api.js";
import { scoreChart, sensorCharts } from "./charts.js";
import { facts, h, link, section } from "./dom.js";
import { outcome } from "./event.js";
import { awaits, eventTable } from "./events.js";
import { STATUSES, capital, fixed, moment, severity } from "./words.js";

const SPANS = [120, 600, 3000];
const retrainings = new Map();

export async function stream({ id, query }) {
  const ticks = Number(query.ticks) || SPANS[1];
  const job = retrainings.get(id);
  const [found, chart, { events, next }, { actions = [] }, retraining] = await Promise.all([
    get(path`streams/${id}`),
    attempt(get(path`streams/${id}/chart`, { ticks, sensor: query.sensor })),
    get("events", { stream: id, limit: 8 }),
    attempt(get(path`streams/${id}/actions`)),
    job && attempt(get(path`jobs/${job}`)),
  ]);
  const open = found.open_event;
  const version = `${found.model}, version ${found.version}${found.tuned ? " (tuned)" : found.pinned ? " (pinned)" : ""}`;
  const view = [
    h(
      "div.heading",
      {},
      h("h1", {}, open && severity(open), id),
      h("div.buttons", {}, buttons(found, events)),
    ),
    suppressions(found),
    found.warnings.map((text) => h("div.notice", { key: text }, h("p", {}, `${capital(text)}.`))),
    retraining?.state && outcome("Retraining", retraining),
    facts({
      Status: open ? link("In alarm", "events", open.id) : STATUSES[found.status],
      Score: fixed(found.score),
      Threshold: fixed(found.threshold),
      "Last tick": moment(found.last_tick_at) ?? "None yet",
      Ticks: found.ticks.toLocaleString("en"),
      Model:
        found.model &&
        h("a", { href: `#/models?${new URLSearchParams({ search: found.model })}` }, version),
    }),
    found.learning ? learning(found.learning) : charts(found, chart, ticks, query.sensor),
    section(
      "Events",
      events.length ? eventTable(events) : h("p.empty", {}, "There have been none."),
      next &&
        h(
          "p",
          {},
          h("a", { href: `#/events?${new URLSearchParams({ stream: id })}` }, "All its events"),
        ),
    ),
    record(actions.slice(0, 10)),
  ];
  return { title: id, view, pause: 2000 };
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
