import {
  acknowledge,
  ask,
  button,
  noteField,
  record,
  refresh,
  shelve,
  suppressions,
} from "./actions.js";
import { attempt, get, path, post } from "./api.js";
import { scoreChart, sensorCharts, suspects } from "./charts.js";
import { facts, h, link, section } from "./dom.js";
import { findings, headline } from "./explanation.js";
import { awaits, stateOf } from "./events.js";
import { KINDS, VERDICTS, capital, duration, fixed, moment, severity, signed } from "./words.js";

const ENDINGS = {
  recovered: "back to normal",
  false_alarm: "by a verdict",
  not_running: "the machine stopped",
  stream_deleted: "the stream was deleted",
  model_changed: "the model was changed",
};
const JOBS = {
  queued: "Waiting for a worker.",
  running: "Learning from it…",
  rejected: "Nothing was changed:",
  failed: "The job failed:",
  done: "Done:",
};
const MEANINGS = {
  confirmed: ["Confirm", "This was a real fault. No later tuning may silence it."],
  false_alarm: [
    "False alarm",
    "This was normal running. The event closes, and the model learns it, if it then still finds real faults.",
  ],
};

const EXPLANATION_PAUSE = 10_000;
let explained = {};

export async function event({ id }) {
  const found = await get(path`events/${id}`);
  const isAnomaly = found.kind === "anomaly";
  const [stream, chart, { actions = [] }, job, why] = await Promise.all([
    attempt(get(path`streams/${found.stream}`)),
    isAnomaly && attempt(get(path`events/${id}/chart`)),
    attempt(get(path`streams/${found.stream}/actions`)),
    found.feedback && attempt(get(path`jobs/${found.feedback.job}`)),
    explanationOf(found),
  ]);
  const title = `${KINDS[found.kind]} on ${found.stream}`;
  const view = [
    h(
      "div.heading",
      {},
      h(
        "h1",
        {},
        severity(found),
        h("span", {}, `${KINDS[found.kind]} on `, link(found.stream, "streams", found.stream)),
      ),
      h("div.buttons", {}, buttons(found, stream, job)),
    ),
    !stream.missing && found.state === "open" && suppressions(stream),
    found.feedback && outcome(VERDICTS[found.verdict], { ...job, feedback: found.feedback }),
    why?.sentence && headline(why),
    facts({
      State: stateOf(found),
      Started: moment(found.started_at),
      Ended: found.ended_at
        ? `After ${duration(found)}, ${ENDINGS[found.close_reason]}`
        : "Still open",
      "Peak score": isAnomaly && fixed(found.peak_score),
      "Found by": `${found.model}, version ${found.version}`,
    }),
    isAnomaly
      ? h(
          "div.halves",
          { key: "top" },
          suspects({ sensors: found.sensors.slice(0, 6) }),
          !chart.missing && scoreChart(chart),
        )
      : found.sensors.length > 0 &&
        section("Sensors", h("p.name", {}, found.sensors.map((s) => s.name).join(", "))),
    isAnomaly &&
      section(
        "Around the onset",
        chart.missing ? h("p.empty", {}, `${capital(chart.missing)}.`) : sensorCharts(chart),
      ),
    why?.sentence && findings(why, found, (text, other) => link(text, "events", other)),
    record(actions.filter((action) => action.event === id)),
  ];
  return { title, view };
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

function buttons(found, stream, job) {
  const verdict = ([name, [title, text]]) => {
    const submit = (given) => post(path`events/${found.id}/feedback`, { verdict: name, ...given });
    const stands = found.verdict === name && !["rejected", "failed"].includes(job?.state);
    return !stands && button(title, () => ask({ title, text, fields: [noteField()], submit }));
  };
  return [
    awaits(found) && button("Acknowledge", () => acknowledge(found), { main: true }),
    !stream.missing && [
      !stream.shelves[found.kind] && button("Shelve", () => shelve(found)),
      found.kind === "anomaly" && Object.entries(MEANINGS).map(verdict),
    ],
  ];
}

/** What an operator asked for, and what has come of it. */
export function outcome(title, { feedback, state, reason, version }) {
  const result = state === "promoted" ? `Version ${version} is live:` : JOBS[state];
  return h(
    "div.notice",
    { key: "job", role: "status" },
    h(
      "div",
      {},
      h("p", {}, h("strong", {}, title), signed(feedback), feedback.note && `: ${feedback.note}`),
      state && h("p", {}, result, reason && ` ${reason}.`),
    ),
  );
}
