import { acknowledge, button } from "./actions.js";
import { varied, vary } from "./address.js";
import { get } from "./api.js";
import { sparkline } from "./charts.js";
import { h, link, table } from "./dom.js";
import { questions } from "./questions.js";
import { STATES, STATUSES, badge, counted, fixed, gist, lasting, moment } from "./words.js";

const ROWS = 50;

export async function overview({ query }) {
  const offset = Number(query.offset) || 0;
  const { streams, found, states } = await get("overview", { ...query, offset, limit: ROWS });
  const total = Object.values(states).reduce((sum, count) => sum + count, 0);
  if (!total) return { title: "Welcome", view: welcome() };

  const tally = Object.keys(STATES)
    .filter((state) => states[state] && state !== "normal")
    .map((state) => `${states[state].toLocaleString("en")} ${STATES[state].toLowerCase()}`);
  const headings = [
    "Open events",
    "Stream",
    "State",
    "Look at",
    "Recent scores",
    "#Score",
    "Last tick",
    "",
  ];
  const view = [
    h(
      "div.heading",
      {},
      h(
        "div",
        {},
        h("h1", {}, "Overview"),
        h(
          "p",
          {},
          [counted(total, "stream"), ...(tally.length ? tally : ["no alarms"])].join(" · "),
        ),
      ),
      searchBox("Search streams", query),
    ),
    questions(),
    query.model &&
      h(
        "p",
        { key: "only" },
        `Only those on version ${query.version} of ${query.model}. `,
        link("Show all"),
      ),
    found
      ? table(headings, streams.map(row), { class: "streams stacked" })
      : h("p.empty", {}, "No stream matches."),
    (found > ROWS || offset > 0) && pages(offset, found),
  ];
  return { title: "Overview", view };
}

export const searchBox = (label, query) =>
  h("input", {
    type: "search",
    placeholder: `${label} ( / )`,
    "aria-label": label,
    value: query.search,
    oninput: (typed) => vary({ search: typed.target.value, offset: 0 }),
  });

function row(stream) {
  const { event, alarm_state: state } = stream;
  const waiting = stream.unacknowledged > 0 && { stream: stream.id, state: "unacknowledged" };
  const status = stream.status !== "scored" && STATUSES[stream.status];
  return h(
    state === "normal" ? "tr.calm" : "tr",
    { key: stream.id },
    h("td", {}, event && h("div.badges", {}, badge(event), besides(stream))),
    h("td.name.lead", {}, link(stream.id, "streams", stream.id)),
    h(
      "td",
      {},
      state === "normal"
        ? STATUSES[stream.status]
        : [STATES[state], status && h("small", {}, status)],
    ),
    h(
      "td.name",
      {},
      event
        ? link(gist(event), "events", event.id)
        : waiting &&
            h(
              "a",
              { href: `#/events?${new URLSearchParams(waiting)}` },
              counted(stream.unacknowledged, "event"),
            ),
    ),
    h("td", {}, sparkline(stream.recent)),
    h("td.number", {}, fixed(stream.score)),
    h("td", {}, moment(stream.last_tick_at) ?? "–"),
    h(
      "td.end",
      {},
      event?.alarm_state === "unacknowledged" && button("Acknowledge", () => acknowledge(event)),
    ),
  );
}

/** The standing anomalies and the drifts other than the worst event, which has its own badge. */
function besides({ id, event, standing, drifts }) {
  const chip = (what, count, text) => count > 0 && link(lasting(what, text), "streams", id);
  const otherStanding = standing - Number(event.standing);
  const otherDrifts = drifts - Number(event.kind === "drift");
  return [
    chip("standing", otherStanding, `+${otherStanding} standing`),
    chip("drift", otherDrifts, `+${counted(otherDrifts, "drift")}`),
  ];
}

function pages(offset, found) {
  const to = (text, at) => h("a.button", { key: text, href: varied({ offset: at }) }, text);
  return h(
    "div.buttons.pages",
    {},
    h(
      "span",
      {},
      `${Math.min(offset + 1, found)} to ${Math.min(offset + ROWS, found)} of ${found.toLocaleString("en")}`,
    ),
    offset > 0 && to("Previous", Math.max(offset - ROWS, 0)),
    offset + ROWS < found && to("Next", offset + ROWS),
  );
}

function welcome() {
  const url = new URL(".", location).href.replace(/\/$/, "");
  const way = (title, text, commands) =>
    h("div.card", {}, h("h2", {}, title), h("p", {}, text), h("pre", {}, commands.join("\n")));
  return [
    h("h1", {}, "There are no streams yet"),
    h(
      "p",
      {},
      "A stream is the readings of one machine or plant. Each shows here as soon as it is made.",
    ),
    way(
      "With an export of normal running",
      [
        "Train on it, upload the result with curl or under ",
        link("Models", "models"),
        ", and feed it a file.",
      ],
      [
        "tickwatch train history.csv -o pump.tw",
        `curl -T pump.tw ${url}/v1/models/pump`,
        `tickwatch replay today.csv --stream pump-1 --url ${url}`,
      ],
    ),
    way(
      "With live sensors and no history",
      "Make a stream, and send it readings. It learns from the first of them, and then goes live.",
      [
        `curl -X PUT ${url}/v1/streams/pump-1`,
        `curl ${url}/v1/streams/pump-1/readings -d '{"values": {"flow": 1.5, "pressure": 3.2}}'`,
      ],
    ),
    way(
      "With nothing at all",
      "Watch a simulated plant, with faults to handle. It has a console of its own.",
      ["tickwatch demo"],
    ),
  ];
}
