// The page under `eegops review`: a list of recordings, with every change saved at once.
// The address's fragment names the open recording, or a run's error, so a reload comes back to it.

import { byId, Hint } from "./dom.js";
import { begin, newSession } from "./opening.js";
import { Outbox } from "./outbox.js";
import { followDetection } from "./detection.js";
import { drawErrorBar, goToError, RecordingErrors, startRun } from "./run_errors.js";
import { showSaving } from "./saving.js";
import { call } from "./service.js";
import { recall, remember } from "./settings.js";
import { act, current, redraw, show } from "./stage.js";
import * as status from "./status.js";
import { pause } from "./times.js";
import { drawWorkList, needsWork } from "./work_list.js";

const POLL_S = 1;
const SYNC_TRIES = 10;

let about, outbox;
let rows = [];
/** Whose verdicts the page shows and makes. */
let reader;
/** The version of the open recording's review that the page has taken from the server. */
let version = null;
let visits = 0;
/** The recordings that `goToNext` has left, and does not offer again until it has offered all. */
const passed = new Set();

export async function startFolder(info) {
  about = info;
  outbox = new Outbox(about.workspace, outboxChanged);
  byId("reviews-path").textContent = about.reviews;
  setReader(recall("reader", recall("reader", about.reader), "sessionStorage"));
  if (about.run) startRun(about.run);
  await list();
  outbox.resume();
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
  byId("reader").addEventListener("change", ({ target }) => {
    setReader(target.value.trim() || about.reader);
    remember("reader", reader);
    keepPlace();
    show(null);
    visit();
  });
  byId("patient").addEventListener("change", ({ target }) => {
    outbox.add(current().recording, reader, { patient: target.value });
  });
}

/** A tab keeps its reader through a reload. A new one starts with the name that was typed last. */
function setReader(name) {
  remember("reader", (byId("reader").value = reader = name), "sessionStorage");
}

/** A call for this reader, in this workspace. The page loads itself again if its mode is gone. */
async function callAsReader(name, request = {}) {
  const reply = await call(name, { ...request, reader, workspace: about.workspace });
  const run = about.run ? about.model.label : null;
  if (reply.run === run && reply.blind === about.blind) return reply;
  location.reload();
  throw new Error("'eegops review' was started again with other flags.");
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
    if (!row) throw new Error(`This folder has no such ${about.run ? "error or " : ""}recording.`);
    const model = modelOf(row);
    // Whatever is changed among a run's errors was prompted by that run.
    const prompt = about.run && model ? { model: model.label } : {};
    const [by, mode] = [reader, { ...prompt, blind: about.blind }];
    const save = (change, before) => outbox.add(session.recording, by, { ...change, ...mode }, before);
    const session = await newSession(key, "", model, save);
    const state = await callAsReader("decisions", { recording: key });
    if (turn !== visits) return;
    session.review.adopt(state);
    Object.assign(session, { rule: about.rule, sync: () => sync(session) });
    if (about.run) session.run = new RecordingErrors(key, state);
    version = state.version;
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
  const [whose, reply] = [reader, await callAsReader("recordings")];
  if (whose !== reader) return;
  rows = reply.recordings;
  drawWorkList(rows, about);
}

/** Show what the detector, another tab or another reader has done meanwhile. */
async function refresh() {
  const session = current();
  try {
    await (session ? adopt(session) : list());
    status.clearError("refresh");
  } catch (error) {
    const remedy = error.status === 0 ? " Start 'eegops review' again." : "";
    // The list of changes that are not saved may say it already.
    const isSaid = outbox.entries.some(({ problem }) => problem?.message === error.message);
    status.showError(isSaid && error.status ? "" : error.message + remedy, null, "refresh");
    // Whoever cancels the question for the token is not asked again at once.
    if (error.status === 401) await pause(30);
  }
}

/** Take the server's state, unless a change of this page's has yet to reach it. */
async function adopt(session) {
  const { review, recording: { key: recording, contents } } = session;
  const [{ turn }, known] = [outbox, version];
  const request = { recording, contents, version: review.isAhead ? null : known };
  const state = await callAsReader("decisions", request);
  const isOld = turn !== outbox.turn || outbox.holds(recording) || known !== version;
  if (session.closed || isOld || !state.events) return;
  if (state.steps < review.shared.steps) {
    status.showError("This review's log has lost lines, outside eegops. Restore it, as from git.");
  }
  version = state.version;
  session.run?.adopt(state);
  review.adopt(state);
  redraw();
}

async function sync(session) {
  for (let tries = 0; session.review.isAhead && tries < SYNC_TRIES; tries++) {
    await pause(POLL_S / SYNC_TRIES);
    await adopt(session);
  }
  if (session.review.isAhead) throw new Hint("Your last change is not saved yet. Try again then.");
}

function outboxChanged() {
  showSaving(outbox);
  const session = current();
  // With nobody to differ from, the next poll is soon enough, and page turns stay quick.
  const matters = session?.run || session?.review.isShared;
  if (matters && !outbox.holds(session.recording.key)) refresh();
}

function showPatient({ patient, fixed_patient: fixed }) {
  byId("patient").value = patient;
  byId("patient").disabled = fixed;
  byId("patient").title = fixed ? "The folder's own listing names the patient." : "";
}
