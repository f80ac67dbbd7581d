// The page under `eegops review`: a list of recordings, with every change saved at once.
// The address's fragment names the open recording, or a run's error, so a reload comes back to it.

import { byId, counted } from "./dom.js";
import { begin, newSession } from "./opening.js";
import { Outbox } from "./outbox.js";
import { followDetection } from "./detection.js";
import { drawErrorBar, goToError, RecordingErrors, startRun } from "./run_errors.js";
import { call } from "./service.js";
import { recall, remember } from "./settings.js";
import { act, current, redraw, show } from "./stage.js";
import * as status from "./status.js";
import { pause } from "./times.js";
import { drawWorkList, needsWork } from "./work_list.js";

const POLL_S = 1;

let about, outbox;
let rows = [];
/** How many steps of the open recording's log the page has seen. */
let steps = -1;
let visits = 0;
/** The recordings that `goToNext` has left, and does not offer again until it has offered all. */
const passed = new Set();

export async function startFolder(info) {
  about = info;
  outbox = new Outbox(about.workspace, { saved: adopt, refused, changed: showSaving });
  byId("reviews-path").textContent = about.reviews;
  byId("reader").value = recall("reader", about.reader);
  if (about.run) startRun(about.run);
  await list();
  outbox.resume(rows.map(({ recording }) => recording));
  listen();
  await visit();
  for (;;) {
    await pause(POLL_S);
    if (!document.hidden) await refresh();
  }
}

function listen() {
  addEventListener("hashchange", visit);
  addEventListener("pagehide", keepPlace);
  addEventListener("beforeunload", (leaving) => {
    document.activeElement?.blur();
    if (outbox.atRisk) leaving.preventDefault();
  });
  byId("to-list").addEventListener("click", () => (location.hash = ""));
  byId("next-recording").addEventListener("click", goToNext);
  byId("reader").addEventListener("change", () => {
    remember("reader", (byId("reader").value = reader()));
  });
  byId("patient").addEventListener("change", ({ target }) => {
    outbox.add(current().recording.key, reader(), { patient: target.value });
  });
}

function reader() {
  return byId("reader").value.trim() || about.reader;
}

async function visit() {
  const [address, turn] = [location.hash.slice(1), ++visits];
  const runError = goToError(address);
  const key = runError?.recording ?? address;
  if (runError && key === current()?.recording.key) return act((open) => open.showError(runError));
  keepPlace();
  show(null);
  byId("work").hidden = false;
  byId("file-name").textContent = about.folder;
  const { cautions = [], omissions = [] } = about.run ?? {};
  status.showWarnings([...cautions, ...omissions, ...about.omissions]);
  if (about.run) drawErrorBar(null);
  try {
    await list();
    if (!key) return;
    const row = rows.find(({ recording }) => recording === key);
    if (!row && about.run) throw new Error("This folder has no such error or recording.");
    const model = modelOf(row);
    // Whatever is changed among a run's errors was prompted by that run.
    const prompt = about.run && model ? { model: model.label } : {};
    const save = (change, fields) => outbox.add(key, reader(), { ...change, ...prompt }, fields);
    const session = await newSession(key, "", model, save);
    const state = await call("decisions", { recording: key });
    if (turn !== visits) return;
    session.review.adopt(state);
    if (about.run) session.run = new RecordingErrors(key, state);
    steps = state.steps;
    byId("work").hidden = true;
    showPatient(row);
    begin(session, recall(`place:${key}`));
    if (session.run?.errors.length) session.showError(runError ?? session.run.errors[0]);
    followDetection(session);
  } catch (error) {
    if (turn === visits) status.showError(error.message, visit);
  }
}

/** A run has a threshold for each recording, and no model for one that it did not hold out. */
function modelOf(row) {
  if (!about.run) return about.model;
  return row.unscored ? null : { ...about.model, threshold: row.threshold };
}

function keepPlace() {
  const { recording, startS, chosenGain: gain } = current() ?? {};
  if (recording) remember(`place:${recording.key}`, { startS, gain });
}

/** The next in the list's order that needs work, or the list if there is none. */
async function goToNext() {
  const key = current().recording.key;
  passed.add(key);
  await list().catch(() => {});
  const next = rows.find((row) => needsWork(row) && !passed.has(row.recording));
  if (!next) passed.clear();
  location.hash = next?.recording ?? "";
}

async function list() {
  const reply = await call("recordings");
  // After a restart with another run, this page's errors would not be those of the predictions.
  if (reply.run !== (about.run ? about.model.label : null)) location.reload();
  rows = reply.recordings;
  drawWorkList(rows, about);
}

/** Show what the detector, or another tab, has done meanwhile. */
async function refresh() {
  const recording = current()?.recording.key;
  try {
    if (recording) adopt(recording, await call("decisions", { recording }));
    else await list();
    status.clearError("refresh");
  } catch (error) {
    const remedy = error.status === 0 ? " Start 'eegops review' again." : "";
    status.showError(error.message + remedy, null, "refresh");
    // Whoever cancels the question for the token is not asked again at once.
    if (error.status === 401) await pause(30);
  }
}

function adopt(recording, state) {
  const session = current();
  if (session?.recording.key !== recording || outbox.holds(recording)) return;
  if (state.steps <= steps) return;
  steps = state.steps;
  session.run?.adopt(state);
  if (session.review.adopt(state) || session.run) redraw();
}

function refused(recording, error) {
  const { file } = rows.find((row) => row.recording === recording) ?? {};
  status.showError(`A change to ${file} was not saved. ${error.message}`);
  steps = -1;
}

function showSaving() {
  const { size, problem } = outbox;
  const waiting = `${counted(size, "change")} not saved yet. ${problem} The page keeps trying.`;
  if (problem) status.showError(waiting, null, "saving");
  else status.clearError("saving");
  byId("saving").textContent = problem ? "Not saved" : size ? "Saving…" : "Saved";
  byId("saving").classList.toggle("failed", Boolean(problem));
}

function showPatient({ patient, fixed_patient: fixed }) {
  byId("patient").value = patient;
  byId("patient").disabled = fixed;
  byId("patient").title = fixed ? "The folder's own listing names the patient." : "";
}
