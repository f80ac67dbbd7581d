// Opens files, sends them for detection, and draws the session whenever it changes.

import { listenToControls, setUpMenus } from "./controls.js";
import { confirmDiscard } from "./dialogs.js";
import { byId } from "./dom.js";
import { openRecording } from "./edf.js";
import { loadPage } from "./page.js";
import { detect, fetchModel } from "./service.js";
import { Session } from "./session.js";
import { drawSidebar, listenToSidebar } from "./sidebar.js";
import * as status from "./status.js";
import { drawTimeline, listenToTimeline } from "./timeline.js";
import { listenToTraces } from "./trace_pointer.js";
import { drawTraces } from "./traces.js";

let session = null;
let work = new AbortController();
let latestFile = null;
let page = null;
let [stale, drawing] = [false, false];

async function act(change) {
  if (!session) return;
  await change(session);
  redraw();
}

/** One read at a time: the positions that a fast drag passes meanwhile are skipped. */
async function redraw() {
  stale = true;
  if (drawing || !session) return;
  drawing = byId("viewer").ariaBusy = true;
  try {
    while (stale) {
      stale = false;
      await draw(session);
      await new Promise(requestAnimationFrame);
    }
  } catch (error) {
    status.showError(error.message);
  } finally {
    drawing = byId("viewer").ariaBusy = false;
  }
}

async function draw(shown) {
  const { recording, rows, startS, spanS, filters } = shown;
  drawSidebar(shown);
  drawTimeline(shown);
  status.showPosition(shown);
  const wanted = { rows, startS, spanS, filters };
  if (Object.keys(wanted).some((key) => wanted[key] !== page?.[key])) {
    page = { ...wanted, pieces: await loadPage(recording, rows, startS, startS + spanS, filters) };
  }
  drawTraces(shown, page);
}

async function open(files) {
  const [file] = files;
  if (files.length !== 1) return status.showError("Open one EDF or BDF file at a time.");
  latestFile = file;
  let recording;
  try {
    recording = await openRecording(file);
  } catch (error) {
    return status.showError(error.message);
  }
  if (file !== latestFile || (session?.review.unsaved && !(await confirmDiscard()))) return;
  work.abort();
  work = new AbortController();
  session = new Session(recording);
  setUpMenus(session);
  status.showFile(recording);
  status.showDetection(null);
  redraw();
  const { signal } = work;
  runDetection(signal);
  recording
    .scanAnnotations(signal)
    .then(redraw, (error) => signal.aborted || status.showError(error.message));
}

async function runDetection(signal) {
  const onProgress = (sent) =>
    sent < 1
      ? status.showProgress(`Uploading, ${Math.floor(sent * 100)}%`, sent)
      : status.showProgress("Looking for seizures");
  status.showError("");
  onProgress(0);
  try {
    const detection = await detect(session.recording.file, signal, onProgress);
    const untouched = session.startS === 0 && !session.review.selected;
    session.detection = detection;
    session.review.addDetections(detection.events);
    if (untouched) session.showEvent(session.review.events[0]);
    status.showModel(detection.model);
    status.showDetection(detection);
  } catch (error) {
    if (signal.aborted) return;
    status.showError(`No detection was made. ${error.message}`, () => runDetection(signal));
  }
  status.showProgress("");
  redraw();
}

function listenForFiles() {
  const picker = byId("file");
  for (const button of document.querySelectorAll(".open")) button.onclick = () => picker.click();
  picker.addEventListener("change", () => {
    if (picker.files.length) open([...picker.files]);
    picker.value = "";
  });
  document.addEventListener("dragover", (drag) => drag.preventDefault());
  document.addEventListener("drop", (drop) => {
    drop.preventDefault();
    if (drop.dataTransfer.files.length) open([...drop.dataTransfer.files]);
  });
}

listenForFiles();
listenToControls(act);
listenToSidebar(act);
listenToTimeline(act);
listenToTraces(act, () => session);
new ResizeObserver(redraw).observe(byId("traces"));
byId("names").addEventListener("scroll", redraw);
addEventListener("beforeunload", (leaving) => session?.review.unsaved && leaving.preventDefault());
fetchModel().then(
  (card) => status.showModel(card.model ?? card),
  (error) => session || status.showError(error.message),
);
