// The reader's own montages. The browser keeps each as a title and a text, which the server reads.

import { ask, byId } from "./dom.js";
import { call } from "./service.js";
import { recall, remember } from "./settings.js";

/** The standard montages, and those of the reader's of which this recording has any row. */
export async function offeredMontages(recording) {
  const own = await Promise.all(recall("montages", []).map((one) => made(recording, one)));
  const taken = recording.montages.map(({ title }) => title);
  const usable = own.filter(({ title, rows }) => rows.length && !taken.includes(title));
  return [...recording.montages, ...usable];
}

/** Let the reader make, change or delete one. Gives the title to show, or null for no change. */
export async function editMontages(session) {
  const { recording, montage } = session;
  const [title, text] = [byId("montage-title"), byId("montage-text")];
  const editing = montage.text === undefined ? null : montage.title;
  title.value = editing ?? "";
  text.value = montage.text ?? asText(montage.rows);
  byId("montage-delete").hidden = editing === null;
  byId("montage-problem").textContent = "";
  for (let button; (button = await ask("montage-dialog")); ) {
    const wanted = { title: title.value.trim(), text: text.value };
    const problem = button === "save" ? await problemWith(recording, wanted) : "";
    byId("montage-problem").textContent = problem;
    if (problem) continue;
    const gone = button === "save" ? wanted.title : editing;
    const others = recall("montages", []).filter((one) => one.title !== gone);
    remember("montages", button === "save" ? [...others, wanted] : others);
    session.montages = await offeredMontages(recording);
    return button === "save" ? wanted.title : recording.montages[0].title;
  }
  return null;
}

async function made(recording, { title, text }) {
  return { title, text, ...(await call("montage", { recording: recording.key, text })) };
}

async function problemWith(recording, wanted) {
  if (recording.montages.some(({ title }) => title === wanted.title)) {
    return "A standard montage has that name. Choose another.";
  }
  const { rows, missing, message } = await made(recording, wanted).catch((error) => error);
  if (message) return message;
  if (missing.length) return `This recording cannot give ${missing.join(", ")}.`;
  return rows.length ? "" : "Name at least one row.";
}

function asText(rows) {
  const before = (row, at) => (at === 0 ? "" : row.group === rows[at - 1].group ? ", " : "\n");
  return rows.map((row, at) => before(row, at) + row.title).join("");
}
