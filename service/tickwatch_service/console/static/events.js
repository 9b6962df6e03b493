import { acknowledge, button } from "./actions.js";
import { varied, vary } from "./address.js";
import { get } from "./api.js";
import { h, link, table } from "./dom.js";
import { KINDS, STATES, VERDICTS, asks, badge, duration, gist, moment } from "./words.js";

const FILTERS = { "": "All", open: "Open", unacknowledged: "Unacknowledged" };

export async function events({ query }) {
  const page = await get("events", { ...query, limit: 50 });
  const filter = ([state, text]) =>
    h(
      "a.button",
      {
        href: varied({ state, cursor: "" }),
        "aria-current": state === (query.state ?? "") && "true",
      },
      text,
    );
  const kinds = h(
    "select",
    { "aria-label": "Kind", onchange: ({ target }) => vary({ kind: target.value, cursor: "" }) },
    h("option", { value: "" }, "Every kind"),
    Object.entries(KINDS).map(([kind, text]) =>
      h("option", { value: kind, selected: kind === query.kind }, text),
    ),
  );
  const view = [
    h(
      "div.heading",
      {},
      h("h1", {}, query.stream ? `Events of ${query.stream}` : "Events"),
      h("div.buttons", {}, kinds, Object.entries(FILTERS).map(filter)),
    ),
    page.events.length ? eventTable(page.events, true) : h("p.empty", {}, "There are none."),
    h(
      "div.buttons.pages",
      { key: "pages" },
      query.cursor && h("a.button", { href: varied({ cursor: "" }) }, "Newest"),
      page.next && h("a.button", { href: varied({ cursor: page.next }) }, "Older"),
    ),
  ];
  return { title: "Events", view };
}

export const awaits = (event) => event.alarm_state.endsWith("unacknowledged");

export const stateOf = (event) =>
  event.alarm_state === "normal" ? "Closed" : STATES[event.alarm_state];

export function eventTable(events, withStreams) {
  const row = (event) =>
    h(
      event.alarm_state === "normal" ? "tr.calm" : "tr",
      { key: event.id },
      h("td", {}, badge(event)),
      h("td", {}, moment(event.started_at)),
      withStreams && h("td.name", {}, link(event.stream, "streams", event.stream)),
      h("td.name.lead", {}, link(gist(event), "events", event.id)),
      h("td", {}, duration(event)),
      h(
        "td",
        {},
        stateOf(event),
        event.verdict && h("small", {}, VERDICTS[event.verdict]),
        asks(event) && h("small", {}, link("Is this the new normal?", "events", event.id)),
      ),
      h("td.end", {}, awaits(event) && button("Acknowledge", () => acknowledge(event))),
    );
  const headings = [
    "Event",
    "Started",
    ...(withStreams ? ["Stream"] : []),
    "Look at",
    "Lasted",
    "State",
    "",
  ];
  return table(headings, events.map(row), { class: "stacked" });
}
