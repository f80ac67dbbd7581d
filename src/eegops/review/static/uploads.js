// The page under `eegops serve`: one uploaded file, whose review lives in this tab.

import { ask, byId, counted } from "./dom.js";
import { begin, newSession } from "./opening.js";
import { endSearch, followDetection } from "./detection.js";
import { call, callAndLeave, hooks, upload } from "./service.js";
import { act, current } from "./stage.js";
import * as status from "./status.js";
import { percent } from "./times.js";

// The service deletes an upload that nothing has asked about for five minutes.
const KEEP_ALIVE_S = 45;
const RETRY_S = 2;
const MOST_TABLE_BYTES = 8 * 2 ** 20;

let uploading = new AbortController();
/** The file under review, and for each key that the service has lost, the one that replaces it. */
let opened = null;

export function startUploads() {
  byId("welcome").hidden = false;
  pickWith(".open", "file", open);
  pickWith("#load", "table", ([file]) => act((session) => loadTable(session, file)));
  document.addEventListener("dragover", (drag) => drag.preventDefault());
  document.addEventListener("drop", (drop) => {
    drop.preventDefault();
    const files = [...drop.dataTransfer.files];
    if (current() && files.length === 1 && /\.(tsv|csv)$/i.test(files[0].name)) {
      act((session) => loadTable(session, files[0]));
    } else if (files.length) open(files);
  });
  addEventListener("beforeunload", (leaving) => {
    if (current()?.review.unsaved) leaving.preventDefault();
  });
  addEventListener("pagehide", ({ persisted }) => persisted || release(current()?.recording.key));
  hooks.restore = restore;
  setInterval(keepAlive, KEEP_ALIVE_S * 1000);
  setInterval(() => status.outages().length && call("about").catch(() => {}), RETRY_S * 1000);
}

function keepAlive() {
  const recording = current()?.recording.key;
  if (recording) call("keep", { recording }).catch(() => {});
}

/** After a restart or a long silence, send the file again. The review is in this page, and stays. */
function restore(lost) {
  const { session, file, renewed } = opened ?? {};
  if (lost === session?.recording.key && !renewed.has(lost)) {
    const again = upload(file).then(({ recording }) => {
      session.recording.key = recording;
      if (session.closed) release(recording);
      else detect(session);
      return recording;
    });
    again.catch(() => renewed.delete(lost));
    renewed.set(lost, again);
  }
  return renewed?.get(lost);
}

function pickWith(buttons, id, take) {
  const picker = byId(id);
  for (const button of document.querySelectorAll(buttons)) button.onclick = () => picker.click();
  picker.addEventListener("change", () => {
    if (picker.files.length) take([...picker.files]);
    picker.value = "";
  });
}

function release(recording) {
  if (recording) callAndLeave("close", { recording });
}

/** The review on screen stays until the new file is known to be a recording. */
async function open(files) {
  if (files.length !== 1) return status.showError("Open one EDF or BDF file at a time.");
  uploading.abort();
  const [{ signal }, [file]] = [(uploading = new AbortController()), files];
  let key, session;
  try {
    status.showError("");
    const onProgress = (sent) => status.showProgress(`Uploading, ${percent(sent)}`, sent);
    key = (await upload(file, signal, onProgress)).recording;
    session = await newSession(key, file.name, null);
    status.showProgress("");
    signal.throwIfAborted();
  } catch (error) {
    release(key);
    if (signal.aborted) return;
    status.showProgress("");
    return status.showError(error.message.replaceAll("The uploaded file", () => file.name));
  }
  if (current()?.review.unsaved && !(await ask("discard-dialog"))) return release(key);
  release(current()?.recording.key);
  byId("welcome").hidden = true;
  opened = { session, file, renewed: new Map() };
  begin(session);
  detect(session);
}

async function detect(session) {
  let ended = false;
  session.searching = !session.detection;
  followDetection(session, () => ended);
  try {
    const { model } = await call("detect", { recording: session.recording.key });
    ended = true;
    if (session.closed) return;
    status.showModel((session.model = model));
    await followDetection(session);
  } catch (error) {
    ended = true;
    if (session.closed) return;
    endSearch(session);
    status.showError(`No detection was made. ${error.message}`, () => detect(session));
  }
}

async function loadTable(session, file) {
  if (file.size > MOST_TABLE_BYTES) throw new Error(`${file.name} is too large for a table.`);
  const bytes = new Uint8Array(await file.arrayBuffer());
  const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  const request = { recording: session.recording.key, base64 };
  const { events, left_out: leftOut } = await call("load", request).catch((error) => {
    throw new Error(error.message.replaceAll("The table", () => file.name));
  });
  session.review.load(events);
  if (leftOut.length) {
    const message = `${counted(leftOut.length, "kind")} of row in ${file.name} did not count as seizures`;
    session.recording.warnings.push(`${message}: ${leftOut.join(", ")}.`);
  }
  session.placed = false;
  session.goToWork();
  status.showError("");
}
