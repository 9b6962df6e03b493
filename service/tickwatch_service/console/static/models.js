import { ask, button, field, rollBack } from "./actions.js";
import { call, get, path } from "./api.js";
import { h, link, table } from "./dom.js";
import { searchBox } from "./overview.js";
import { counted, moment } from "./words.js";

const SHOWN = 25;

export async function models({ query }) {
  const all = (await get("models")).models;
  const found = all.filter((model) =>
    model.name.toLowerCase().includes((query.search ?? "").toLowerCase()),
  );
  const view = [
    h(
      "div.heading",
      {},
      h("h1", {}, "Models"),
      h(
        "div.buttons",
        {},
        searchBox("Search models", query),
        button("Upload", () => upload(""), { scope: "admin" }),
      ),
    ),
    found.slice(0, SHOWN).map(versions),
    !found.length &&
      h(
        "p.empty",
        {},
        all.length
          ? "No model matches."
          : "There are none. tickwatch train makes a bundle to upload.",
      ),
    found.length > SHOWN &&
      h("p.empty", {}, `And ${counted(found.length - SHOWN, "other")}; search to find one.`),
  ];
  return { title: "Models", view, pause: 3000 };
}

function upload(name) {
  const onchange = ({ target }) => {
    target.form.elements.name.value ||= target.files[0]?.name.replace(/\.tw$/, "") ?? "";
  };
  ask({
    title: "Upload",
    text: "Streams that follow the model move to the new version, unless they are pinned or tuned.",
    fields: [
      field("Bundle", h("input", { type: "file", name: "bundle", required: true, onchange })),
      field("Model", h("input", { name: "name", required: true, value: name })),
    ],
    submit: (given) => call("PUT", path`models/${given.name}`, given.bundle),
    signs: false,
  });
}

function versions(model) {
  const first = model.versions[0].version;
  const row = (each) => {
    const users = { model: model.name, version: each.version };
    const text = `${counted(each.streams, "stream")} on version ${each.version} will go back to ${each.parent ? `version ${each.parent}` : "the upload before"}.`;
    return h(
      each.streams ? "tr" : "tr.calm",
      { key: each.version },
      h("td.lead", {}, `Version ${each.version}`),
      h("td.name", {}, origin(each)),
      h("td", {}, moment(each.created_at)),
      h(
        "td",
        {},
        each.streams
          ? h("a", { href: `#/?${new URLSearchParams(users)}` }, counted(each.streams, "stream"))
          : "–",
      ),
      h(
        "td.end",
        {},
        each.streams > 0 &&
          each.version > first &&
          button("Roll back", () => rollBack(() => streamsOf(users), each.version, text)),
      ),
    );
  };
  return h(
    "section",
    { key: model.name },
    h(
      "div.heading",
      {},
      h(
        "h2",
        {},
        model.name,
        h("small", {}, `${model.kind}, ${counted(model.sensors.length, "sensor")}`),
      ),
      button("Upload a version", () => upload(model.name), { scope: "admin" }),
    ),
    table(
      ["Version", "Where it came from", "Made", "In use by", ""],
      [...model.versions].reverse().map(row),
    ),
  );
}

function origin({ feedback, parent, stream }) {
  if (!feedback) return "Uploaded";
  const whose = link(stream, "streams", stream);
  if (feedback.kind === "learn") return ["Learned from the first ticks of ", whose];
  const how = feedback.event
    ? [
        `Tuned from version ${parent} for `,
        whose,
        " on a ",
        link("harmless event", "events", feedback.event),
      ]
    : ["Retrained on the recent ticks of ", whose];
  return [how, h("small", {}, [feedback.author, feedback.note].filter(Boolean).join(": "))];
}

async function streamsOf(users) {
  const ids = [];
  for (;;) {
    const { streams, found } = await get("overview", { ...users, offset: ids.length, limit: 200 });
    ids.push(...streams.map((stream) => stream.id));
    if (!streams.length || ids.length >= found) return new Set(ids);
  }
}
