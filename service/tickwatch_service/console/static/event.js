import { acknowledge, button, record, refresh, shelve, suppressions } from "./actions.js";
import { attempt, get, path } from "./api.js";
import { scoreChart, sensorCharts, suspects } from "./charts.js";
import { facts, h, link, section } from "./dom.js";
import { courseCharts, limitText, trendTable, unitOf } from "./drift.js";
import { awaits, eventTable, stateOf } from "./events.js";
import { findings, headline } from "./explanation.js";
import { inWords, limitOf, setLimit } from "./limits.js";
import { nextSteps, outcome, question, verdicts } from "./verdicts.js";
import { VERDICTS, badge, capital, duration, fixed, moment, titleOf } from "./words.js";

const ENDINGS = {
  recovered: "back to normal",
  false_alarm: "by a verdict",
  new_normal: "as the new normal",
  superseded: "to make room for a newer anomaly",
  not_running: "the machine stopped",
  stream_deleted: "the stream was deleted",
  model_changed: "the model was changed",
};

const EXPLANATION_PAUSE = 10_000;
let explained = {};

export async function event({ id }) {
  const found = await get(path`events/${id}`);
  const [stream, chart, { actions = [] }, job, why] = await Promise.all([
    attempt(get(path`streams/${found.stream}`)),
    ["anomaly", "drift"].includes(found.kind) && attempt(get(path`events/${id}/chart`)),
    attempt(get(path`streams/${found.stream}/actions`)),
    found.feedback && attempt(get(path`jobs/${found.feedback.job}`)),
    explanationOf(found),
  ]);
  const others = (stream.open_events ?? []).filter((other) => other.id !== id);
  const choices = !stream.missing && verdicts(found, job);
  const view = [
    h(
      "div.heading",
      {},
      h(
        "h1",
        {},
        badge(found),
        h("span", {}, `${titleOf(found)} on `, link(found.stream, "streams", found.stream)),
      ),
      h("div.buttons", {}, buttons(found, stream)),
    ),
    !stream.missing && found.state === "open" && found.suppressed && suppressions(stream),
    found.feedback &&
      outcome(
        VERDICTS[found.verdict],
        { ...job, feedback: found.feedback },
        stream,
        !stream.missing && nextSteps(found, job),
      ),
    why?.sentence && headline(why),
    !stream.missing && question(found),
    facts({
      State: stateOf(found),
      Started: moment(found.started_at),
      Ended: found.ended_at
        ? `After ${duration(found)}, ${ENDINGS[found.close_reason]}`
        : "Still open",
      "Peak score": found.kind === "anomaly" && fixed(found.peak_score),
      "Found by": `${found.model}, version ${found.version}`,
    }),
    found.kind === "anomaly"
      ? ofAnomaly(found, chart, choices)
      : found.kind === "drift"
        ? ofDrift(found, chart, choices, stream)
        : ofDataFault(found),
    others.length > 0 && section("Also open on this stream", eventTable(others)),
    why?.sentence && findings(why, found, (text, other) => link(text, "events", other)),
    record(actions.filter((action) => action.event === id)),
  ];
  return { title: `${titleOf(found)} on ${found.stream}`, view };
}

const noChart = (chart) => h("p.empty", {}, `${capital(chart.missing)}.`);

function ofAnomaly(found, chart, choices) {
  return [
    h(
      "div.halves",
      { key: "top" },
      suspects({ sensors: found.sensors.slice(0, 6) }),
      !chart.missing && scoreChart(chart),
    ),
    choices,
    section("Around the onset", chart.missing ? noChart(chart) : sensorCharts(chart)),
  ];
}

function ofDrift(found, chart, choices, stream) {
  const units = chart.units ?? {};
  const isLive = !stream.missing && found.state === "open";
  const drift = isLive ? withPresentLimits(found, stream) : found;
  const withButton = (trend) => {
    const limit = limitOf(stream, trend.name);
    const noDate = limit && [
      `Must stay ${inWords(limit, unitOf(trend, units))}`,
      h("small", {}, "No date is in sight. The estimate is renewed every 100 ticks with no alarm."),
    ];
    return h(
      "div.beside",
      {},
      limit && h("div", {}, limitText(trend, drift, units) ?? noDate),
      button(limit ? "Change" : "Set a limit", () => setLimit(stream, units, trend.name)),
    );
  };
  return [
    trendTable(drift, units, isLive ? withButton : undefined),
    section("Its course", chart.missing ? noChart(chart) : courseCharts(drift, chart)),
    choices,
  ];
}

/** Without the estimates for limits that have since been changed or removed. */
function withPresentLimits(found, stream) {
  const trends = found.drift.trends.map((trend) => {
    const holds = Object.values(limitOf(stream, trend.name) ?? {}).includes(trend.approach?.limit);
    return holds ? trend : { ...trend, approach: null };
  });
  return { ...found, drift: { ...found.drift, trends } };
}

function ofDataFault({ sensors }) {
  const names = sensors.map(({ name }) => name).join(", ");
  return sensors.length > 0 && section("Sensors", h("p.name", {}, names));
}

/** The page does not wait for it, and asks again only now and then. */
function explanationOf({ id, state }) {
  if (explained.id !== id) explained = { id };
  const mine = explained;
  if (mine.state !== state || Date.now() - mine.at > EXPLANATION_PAUSE) {
    Object.assign(mine, { state, at: Date.now() });
    const arrived = (found) => {
      mine.found = found;
      refresh();
    };
    get(path`events/${id}/explanation`).then(arrived, () => {});
  }
  return mine.found;
}

function buttons(found, stream) {
  const isShelved = found.state === "open" ? found.suppressed : stream.shelves?.[found.kind];
  return [
    awaits(found) && button("Acknowledge", () => acknowledge(found), { main: true }),
    !stream.missing && !isShelved && button("Shelve", () => shelve(found)),
  ];
}
