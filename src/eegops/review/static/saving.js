// The word in the header on whether all is on disk, and the list of the changes that are not.

import { byId, counted, element } from "./dom.js";
import { isRefused } from "./outbox.js";
import { spanText } from "./times.js";

const MOST_LISTED = 3;
let shown = null;

export function showSaving(outbox) {
  const { entries } = outbox;
  const stuck = entries.filter(({ problem }) => problem);
  byId("saving").textContent = stuck.length ? "Not saved" : entries.length ? "Saving…" : "Saved";
  byId("saving").classList.toggle("failed", stuck.length > 0);
  const groups = [...Map.groupBy(stuck, ({ problem }) => problem.message).values()];
  // Each retry comes here, and must not take a button from under the pointer.
  const state = String(stuck.map(({ name, problem }) => name + problem.message));
  if (state === shown) return;
  shown = state;
  byId("not-saved").replaceChildren(...groups.map((group) => notice(group, outbox)));
  byId("not-saved").hidden = groups.length === 0;
}

function notice(entries, outbox) {
  const [{ message, status }, count] = [entries[0].problem, entries.length];
  const listed = entries.slice(0, MOST_LISTED).map(describe).join("; ");
  const button = (text, onclick) => Object.assign(element("button", "", text), { onclick });
  return element(
    "p",
    "",
    `${counted(count, "change")} not saved: ${listed}${count > MOST_LISTED ? "; …" : ""}. ${message}`,
    isRefused(entries[0]) ? " " : " The page keeps trying. ",
    status === 409 ? button("Save anyway", () => outbox.overwrite(entries)) : "",
    " ",
    status === 0 ? "" : button("Discard", () => outbox.discard(entries)),
  );
}

function describe({ file, asked: { by, change } }) {
  return `${by} ${action(change)} in ${file}`;
}

function action({ events: [event] = [], read, unread, settle, reopen, patient }) {
  if (read) return `read ${spanText(read[0])}`;
  if (unread) return `marked ${spanText(unread[0])} unread`;
  if (settle) return `settled ${spanText(settle.span)}`;
  if (reopen) return "reopened a disagreement";
  if (!event) return patient === undefined ? "changed an event" : `named the patient ${patient}`;
  const verb = event.status === "unreviewed" ? "changed" : event.status;
  const comment = event.comment && ` (“${event.comment}”)`;
  return `${verb} ${spanText([event.onset_s, event.end_s])}${comment}`;
}
