// Giving a verdict on an event, and seeing what came of it.

import { ask, button, noteField } from "./actions.js";
import { path, post } from "./api.js";
import { h, section } from "./dom.js";
import { VERDICTS, asks, capital, signed } from "./words.js";

const MEANINGS = {
  anomaly: {
    false_alarm:
      "It may come again. The model learns this behaviour, if it then still finds real faults.",
    new_normal:
      "The plant stays like this from now on. The event closes at once, and later faults are judged from here.",
    confirmed: "It closes only when the plant is back, and no later tuning may silence it.",
  },
  drift: {
    new_normal:
      "The plant stays like this from now on. The drift closes at once, and any more is measured from here.",
    confirmed: "It is wear or a fault, and closes only when the plant is back.",
  },
};
const JOBS = {
  queued: "Waiting for a worker.",
  running: "Learning from it…",
  rejected: "Nothing was changed:",
  failed: "The job failed:",
  done: "Done:",
};

const give = (event, verdict, more) => (given) =>
  post(path`events/${event.id}/feedback`, { verdict, ...more, ...given });

function verdictButton(event, verdict, label = VERDICTS[verdict]) {
  const dialog = {
    title: VERDICTS[verdict],
    text: MEANINGS[event.kind][verdict],
    fields: [noteField()],
    submit: give(event, verdict),
  };
  return button(label, () => ask(dialog));
}

/** A button with a line that says what it does. */
const choice = (control, text) => control && h("div.choice", {}, control, h("small", {}, text));

const verdictChoice = (event, verdict, label) =>
  choice(verdictButton(event, verdict, label), MEANINGS[event.kind][verdict]);

export const question = (event) =>
  asks(event) &&
  h(
    "div.card.question",
    { key: "question" },
    h("h2", {}, "Is this the new normal?"),
    h("p", {}, "It has lasted so long that it no longer keeps the stream in alarm."),
    h(
      "div.choices",
      {},
      verdictChoice(event, "new_normal", "Yes, it is the new normal"),
      verdictChoice(event, "confirmed", "No, it is a fault"),
    ),
  );

/** So what it was about may still be going on, and can yet become the new normal. */
const wasDismissed = (event) => event.close_reason === "false_alarm";

/** Those that can still be given, but for any that the question or a rejection already offers. */
export function verdicts(event, job) {
  const isHeldBack = wasDismissed(event) && ["queued", "running", "failed"].includes(job?.state);
  const isOffered = (verdict) => {
    if (asks(event)) return verdict === "false_alarm";
    if (verdict === "new_normal") return event.state === "open" || isHeldBack;
    return verdict !== event.verdict || ["rejected", "failed"].includes(job?.state);
  };
  const offered = Object.keys(MEANINGS[event.kind] ?? {}).filter(isOffered);
  const choices = offered.map((verdict) => verdictChoice(event, verdict)).filter(Boolean);
  return choices.length > 0 && section("Give a verdict", h("div.choices", {}, choices));
}

export function nextSteps(event, { state, overridable, losses }) {
  if (state !== "rejected") return null;
  const override = () =>
    ask({
      title: "Override the check",
      text: "The model learns this as harmless. That is recorded with your name, and costs this:",
      fields: [lossList(losses), noteField()],
      confirm: "Override",
      submit: give(event, "false_alarm", { override: true }),
    });
  return h(
    "div.choices",
    {},
    wasDismissed(event) && verdictChoice(event, "new_normal"),
    overridable &&
      choice(
        button("Override", override),
        "The model learns it as harmless, with these losses. The override is recorded.",
      ),
  );
}

const lossList = (losses) =>
  h(
    "ul",
    {},
    losses.map((loss) => h("li", {}, capital(loss))),
  );

/** What an operator asked for, and what has come of it. */
export function outcome(title, job, stream, steps) {
  const { feedback, state, next_step: next } = job;
  return h(
    "div.notice",
    { key: "job", role: "status" },
    h(
      "div",
      {},
      h("p", {}, h("strong", {}, title), signed(feedback), feedback.note && `: ${feedback.note}`),
      state && result(job, stream),
      state === "rejected" && next && h("p", {}, `${capital(next)}.`),
      steps,
    ),
  );
}

function result({ state, reason, version, losses }, stream) {
  if (state === "rejected" && losses.length) {
    return [h("p", {}, "Nothing was changed, since this would be lost:"), lossList(losses)];
  }
  if (state !== "promoted") return h("p", {}, JOBS[state], reason && ` ${reason}.`);
  if (stream.version === version) return h("p", {}, `Version ${version} is live: ${reason}.`);
  const now = stream.version ? `: the stream is now on version ${stream.version}` : "";
  return h("p", {}, `It made version ${version}, which is no longer live${now}.`);
}
