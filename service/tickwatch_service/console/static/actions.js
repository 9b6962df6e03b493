// What an operator can do, and the dialogs that ask for it.

import { path, post, session } from "./api.js";
import { h, section, table } from "./dom.js";
import { KINDS, byWhom, capital, moment, signed, span } from "./words.js";

const SHELVES = [1800, 7200, 28_800, 86_400, 604_800];
const DEEDS = {
  acknowledge: "Acknowledged",
  shelve: "Shelved",
  unshelve: "Unshelved",
  out_of_service: "Taken out of service",
  in_service: "Put back in service",
  confirmed: "Marked as a real fault",
  false_alarm: "Marked as harmless",
  new_normal: "Marked as the new normal",
  override: "Marked as harmless, overriding the check",
  retrain: "Asked to retrain",
  adjust: "Settings changed",
  rollback: "Rolled back",
  delete: "Stream deleted",
};

export const refresh = () => dispatchEvent(new Event("refresh"));

/** A button for those whose key may press it. */
export const button = (text, onclick, { scope = "operate", main = false } = {}) =>
  session.may(scope) && h(main ? "button.main" : "button", { key: text, onclick }, text);

export const field = (label, control) => h("label", {}, h("span", {}, label), control);
export const noteField = () =>
  field("Note (optional)", h("input", { name: "note", maxlength: 2000 }));
const reasonField = () =>
  field(
    "Reason",
    h("input", { name: "reason", required: true, maxlength: 2000, pattern: ".*\\S.*" }),
  );
const nameField = () =>
  field(
    "Your name",
    h("input", { name: "author", required: true, maxlength: 200, value: session.name }),
  );
const isKnown = () => session.name || session.caller.name;

/** The dialog stays open, with what was typed, until `submit` has worked. */
export function ask({ title, text, fields = [], confirm = title, submit, signs = true }) {
  const trouble = h("p.trouble", { role: "alert" });
  const go = h("button.main", {}, confirm);
  const onsubmit = async (event) => {
    event.preventDefault();
    const { author, ...given } = Object.fromEntries(new FormData(event.target));
    if (author !== undefined) session.name = author.trim();
    if (given.note === "") delete given.note;
    go.disabled = true;
    try {
      await submit(given);
      dialog.close();
    } catch (error) {
      trouble.textContent = `${capital(error.message)}.`;
    }
    go.disabled = false;
    refresh();
  };
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h(
    "form",
    { onsubmit },
    h("h2", {}, title),
    text && h("p", {}, text),
    fields,
    signs && !isKnown() && nameField(),
    trouble,
    h("div.buttons", {}, go, cancel),
  );
  const dialog = h("dialog", { "aria-label": title }, form);
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
  return trouble;
}

/** At one press, unless it must first ask who is there. */
export async function atOnce(title, submit) {
  if (!isKnown()) return ask({ title, text: "Each action is recorded with a name.", submit });
  try {
    await submit();
  } catch (error) {
    ask({ title, confirm: "Try again", submit }).textContent = `${capital(error.message)}.`;
  }
  return refresh();
}

export const changeName = () =>
  ask({
    title: "Who is on duty?",
    fields: [nameField()],
    confirm: "Save",
    submit() {},
    signs: false,
  });

export const acknowledge = (event) =>
  atOnce("Acknowledge", () => post(path`events/${event.id}/ack`));

export const acknowledgeAll = (stream) =>
  atOnce("Acknowledge", () => post(path`streams/${stream}/ack`));

export const unshelve = (event) => atOnce("Unshelve", () => post(path`events/${event}/unshelve`));

export function shelve(event) {
  const option = (seconds) =>
    h("option", { value: seconds }, span(seconds).replace(/^24 h/, "1 d"));
  ask({
    title: "Shelve",
    text: `This event, and those of its kind that follow it on ${event.stream}, are still recorded, and sent to nobody, until the time is up. A new fault that opens while it is open is told as usual.`,
    fields: [reasonField(), field("For", h("select", { name: "seconds" }, SHELVES.map(option)))],
    submit: ({ reason, seconds }) =>
      post(path`events/${event.id}/shelve`, { reason, seconds: Number(seconds) }),
  });
}

export const takeOut = (stream) =>
  ask({
    title: "Take out of service",
    text: `All alarms of ${stream} are still recorded, and sent to nobody, until it is put back.`,
    fields: [reasonField()],
    submit: (given) => post(path`streams/${stream}/out-of-service`, given),
  });

export const rollBack = (streams, version, text) =>
  ask({
    title: "Roll back",
    text,
    async submit() {
      for (const id of await streams())
        await post(path`streams/${id}/rollback`, { from_version: version });
    },
  });

/** Why a stream's alarms are held back, with the way to end that. */
export function suppressions(stream) {
  const notice = (key, text, action, undo) =>
    h(
      "div.notice",
      { key },
      h("p", {}, h("strong", {}, text, "."), " Set", signed(action), `: ${action.note}`),
      undo,
    );
  const putBack = () =>
    atOnce("Put back in service", () => post(path`streams/${stream.id}/in-service`));
  return [
    stream.out_of_service &&
      notice(
        "out",
        "Out of service",
        stream.out_of_service,
        button("Put back in service", putBack),
      ),
    Object.entries(stream.shelves).map(([kind, shelf]) => {
      const text = [`${KINDS[kind]}: shelved until `, moment(shelf.until)];
      return notice(
        kind,
        text,
        shelf,
        button("Unshelve", () => unshelve(shelf.event)),
      );
    }),
  ];
}

export function record(actions) {
  const row = (action) =>
    h(
      "tr",
      {},
      h("td", {}, moment(action.at)),
      h("td", {}, DEEDS[action.action], action.until && [" until ", moment(action.until)]),
      h("td.name", {}, byWhom(action) || "–"),
      h("td.name", {}, action.note),
    );
  return (
    actions.length > 0 &&
    section("Record", table(["When", "What", "Who", "Note"], actions.map(row)))
  );
}
