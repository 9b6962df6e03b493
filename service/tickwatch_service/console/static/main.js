// The frame of the console. It asks for the present page again and again, and shows what changed.

import { changeName, field, refresh } from "./actions.js";
import { address } from "./address.js";
import { Refused, get, session } from "./api.js";
import { delivery } from "./delivery.js";
import { h, link, show } from "./dom.js";
import { event } from "./event.js";
import { events } from "./events.js";
import { models } from "./models.js";
import { overview } from "./overview.js";
import { stream } from "./stream.js";
import { capital, counted, moment } from "./words.js";

const PAUSE = 1000;
const [header, banner, main, news] = ["header", "banner", "main", "news"].map((id) =>
  document.getElementById(id),
);
let [turn, timer, shownAt, shownPage] = [0, null, null, null];

function pageFor({ page, id }) {
  const pages = id
    ? { streams: stream, events: event }
    : { "": overview, events, models, delivery };
  if (Object.hasOwn(pages, page)) return pages[page];
  throw new Refused(404, "there is no such page");
}

async function load(where) {
  session.caller ??= await get("caller");
  const [{ unacknowledged }, { destinations }] = await Promise.all([
    get("overview", { limit: 0 }),
    get("destinations"),
  ]);
  const page = await (async () => pageFor(where)({ ...where, destinations }))().catch(apology);
  return { ...page, unacknowledged, destinations };
}

function apology(error) {
  if (!(error instanceof Refused) || error.isOutage || error.status === 401) throw error;
  const text = h("p", {}, `${capital(error.message)}.`);
  return {
    title: "Nothing to show",
    view: [h("h1", {}, "Nothing to show"), text, link("Overview")],
  };
}

async function look() {
  clearTimeout(timer);
  const [mine, where, started] = [++turn, address(), performance.now()];
  const outcome = await load(where).catch((error) => ({ error }));
  if (mine !== turn) return;
  const { error } = outcome;
  if (error?.status === 401 || error?.status === 403) return askForKey(error);
  timer = setTimeout(look, Math.max(outcome.pause ?? PAUSE, performance.now() - started));
  document.body.classList.toggle("stale", Boolean(error));
  if (error) return warn(error);

  const key = `${where.page}/${where.id}`;
  const count = outcome.unacknowledged;
  document.title = `${count ? `(${count}) ` : ""}${outcome.title} · Tickwatch`;
  show(banner);
  show(news, count ? counted(count, "unacknowledged event") : "");
  show(header, navigation(where.page, outcome));
  show(main, h("div.page", { key }, outcome.view));
  if (shownPage && shownPage !== key) {
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  [shownAt, shownPage] = [new Date().toISOString(), key];
}

function warn(error) {
  const what = error.isOutage ? "Connection lost" : "This page has failed";
  const age = shownAt && [" What you see is from ", moment(shownAt), "."];
  document.title = `${what} · Tickwatch`;
  show(
    banner,
    h("p", {}, h("strong", {}, `✕ ${what}: `), `${error.message}.`, age, " Trying again."),
  );
}

function navigation(present, { unacknowledged, destinations }) {
  const tab = (page, text, ...more) =>
    h(
      "a",
      { key: page, href: `#/${page}`, "aria-current": page === present && "page" },
      text,
      more,
    );
  const failing = destinations.filter((each) => !each.up || each.undelivered).length;
  const leave = () => {
    session.key = "";
    refresh();
  };
  return [
    h("span.brand", {}, "Tickwatch"),
    h(
      "nav",
      {},
      tab("", "Overview"),
      tab("events", "Events", unacknowledged > 0 && h("span.count", {}, `${unacknowledged} new`)),
      tab("models", "Models"),
      tab("delivery", "Delivery", failing > 0 && h("span.count", {}, `${failing} in trouble`)),
      h("a", { href: "docs" }, "API"),
    ),
    session.may("operate") &&
      h(
        "button.plain",
        { key: "name", onclick: changeName },
        session.name || session.caller.name || "Set your name",
      ),
    session.key && h("button.plain", { key: "leave", onclick: leave }, "Sign out"),
  ];
}

function askForKey(error) {
  const onsubmit = (event) => {
    event.preventDefault();
    session.key = new FormData(event.target).get("key").trim();
    refresh();
  };
  const input = h("input", {
    name: "key",
    type: "password",
    required: true,
    autocomplete: "current-password",
  });
  const form = h(
    "form.card.narrow",
    { onsubmit },
    h("h1", {}, "This service needs a key"),
    h("p", {}, "To watch and to handle alarms, make one with:"),
    h("pre", {}, "tickwatch keys create NAME --scope operate"),
    field("Key", input),
    h("p.trouble", { role: "alert" }, session.key && `${capital(error.message)}.`),
    h("button.main", {}, "Sign in"),
  );
  document.title = "Sign in · Tickwatch";
  document.body.classList.remove("stale");
  show(banner);
  show(header, h("span.brand", {}, "Tickwatch"));
  show(main, form);
  main.querySelector("input").focus();
}

addEventListener("hashchange", look);
addEventListener("refresh", look);
addEventListener("visibilitychange", () => document.hidden || look());
addEventListener("keydown", (pressed) => {
  const search = main.querySelector("[type=search]");
  if (pressed.key === "/" && search && !pressed.target.closest("input, dialog")) {
    pressed.preventDefault();
    search.select();
  }
});
look();
