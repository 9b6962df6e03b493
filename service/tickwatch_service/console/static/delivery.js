import { ask, button } from "./actions.js";
import { attempt, call, get, path } from "./api.js";
import { h, link, section, table } from "./dom.js";
import { capital, counted, moment, span } from "./words.js";

const TYPES = { webhook: "Webhook", mqtt: "MQTT", opcua: "OPC UA", alertmanager: "Alertmanager" };
const EXAMPLE = `[destinations.scada]
type = "mqtt"
url = "mqtts://broker.example:8883"`;

export async function delivery({ destinations }) {
  const none = h(
    "div.card",
    {},
    h(
      "p",
      {},
      "No destinations are declared. Add them to the file that is given to --config, like this:",
    ),
    h("pre", {}, EXAMPLE),
    h("p", {}, "The other types are webhook, opcua and alertmanager."),
  );
  const headings = ["Destination", "Type", "State", "#Lag", "#Sent", "#Failures", "#Undelivered"];
  const view = [
    h("div.heading", {}, h("h1", {}, "Delivery")),
    destinations.length ? table(headings, destinations.map(row)) : none,
    await Promise.all(destinations.filter((each) => each.undelivered).map(undelivered)),
  ];
  return { title: "Delivery", view };
}

function row(each) {
  const state = each.up
    ? "Working"
    : [h("span.badge.medium.seen", {}, "✕ Failing"), h("small", {}, capital(each.error))];
  const gaps =
    each.gaps > 0 &&
    h("small", {}, `${counted(each.gaps, "gap")}: alerts left the log before it had them`);
  return h(
    each.up ? "tr.calm" : "tr",
    { key: each.name },
    h("td.lead", {}, each.name),
    h("td", {}, TYPES[each.type]),
    h("td.name", {}, state, gaps),
    (each.type === "opcua"
      ? ["–", "–", each.failures, "–"]
      : [span(each.lag_seconds), each.sent, each.failures, each.undelivered]
    ).map((figure) => h("td.number", {}, figure.toLocaleString("en"))),
  );
}

async function undelivered({ name, undelivered: count }) {
  const list = await attempt(get(path`destinations/${name}/undelivered`, { limit: 10 }));
  const entry = ({ alert, reason }) =>
    h(
      "tr",
      {},
      h("td", {}, moment(alert.time)),
      h(
        "td.name",
        {},
        link(`${alert.data.stream}: ${alert.type.split(".").at(-1)}`, "events", alert.subject),
      ),
      h("td.name", {}, capital(reason)),
    );
  const act = (title, text, method, what) => () =>
    ask({
      title,
      text,
      submit: () => call(method, path`destinations/${name}/${what}`),
      signs: false,
    });
  const alerts = counted(count, "alert");
  return (
    !list.missing &&
    section(
      `Not delivered to ${name}`,
      table(["When", "Alert", "Why"], list.undelivered.map(entry)),
      h(
        "div.buttons.pages",
        {},
        button(
          "Send again",
          act(
            "Send again",
            `${alerts} will be tried once more, after newer ones.`,
            "POST",
            "resend",
          ),
        ),
        button(
          "Discard",
          act("Discard", `${alerts} will never be sent. The events stay.`, "DELETE", "undelivered"),
          { scope: "admin" },
        ),
      ),
    )
  );
}
