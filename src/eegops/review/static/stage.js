// The session on screen, drawn again whenever it changes.

import { drawCursor } from "./cursor.js";
import { byId, Hint } from "./dom.js";
import { loadPage } from "./page.js";
import { drawErrorBar } from "./run_errors.js";
import { drawSidebar } from "./sidebar.js";
import * as status from "./status.js";
import { drawTimeline } from "./timeline.js";
import { drawTraces } from "./traces.js";

// The page that was just drawn reaches the screen first.
const AHEAD_AFTER_MS = 40;

let session = null;
let [page, ahead] = [null, null];
let [stale, drawing] = [false, null];

export function current() {
  return session;
}

/** Put a session on screen, or none. */
export function show(next) {
  // A comment that is being typed belongs to the session that is leaving.
  document.activeElement?.blur();
  if (session) session.closed = true;
  [session, page, ahead] = [next, null, null];
  status.showRecording(next?.recording);
}

/** Run a change on the open session. */
export async function act(change) {
  if (!session) return;
  try {
    const done = change(session);
    if (done instanceof Promise) await (redraw(), done);
  } catch (error) {
    status.showError(error.message, null, error instanceof Hint ? "hint" : "general");
  }
  redraw();
}

/** Resolves when the drawing has ended, well or not. */
export function redraw() {
  stale = true;
  if (!drawing && session) drawing = drawUntilFresh();
  return drawing;
}

/** One read at a time: the positions that a fast drag passes meanwhile are skipped. */
async function drawUntilFresh() {
  byId("viewer").ariaBusy = true;
  try {
    await null; // the changes of one key press are drawn together
    while (stale && session) {
      stale = false;
      await draw(session);
    }
  } catch (error) {
    status.showError(`This page of EEG was not drawn. ${error.message}`, redraw, "page");
    byId("traces").width = 0;
    if (session) session.drawn = null;
  } finally {
    drawing = null;
    byId("viewer").ariaBusy = false;
  }
}

async function draw(shown) {
  const { recording, montage, startS, spanS, filters } = shown;
  status.showSession(shown);
  drawSidebar(shown);
  if (shown.run) drawErrorBar(shown);
  const pixels = Math.max(Math.ceil(byId("traces").clientWidth * devicePixelRatio), 1);
  const wanted = { recording, montage, startS, spanS, filters, pixels };
  const turned = page && same({ ...wanted, startS: page.startS }, page) && startS > page.startS;
  const loading = same(wanted, page) ? null : load(wanted);
  drawTimeline(shown);
  if (loading) {
    const pieces = await loading;
    if (shown !== session) return;
    page = { ...wanted, pieces };
    status.clearError("page");
  }
  drawCursor(page, drawTraces(shown, page));
  shown.drawn = page;
  if (turned && !stale) setTimeout(readAhead, AHEAD_AFTER_MS, wanted);
}

function same(view, other) {
  return Object.keys(view).every((key) => view[key] === other?.[key]);
}

async function load(view) {
  return (same(view, ahead) && (await ahead.pieces)) || loadPage(view, view.pixels);
}

/** A reader who has moved on will turn the page again. If this fails, the turn asks anew. */
function readAhead(view) {
  const next = { ...view, startS: view.startS + view.spanS };
  if (!same(view, page) || drawing || next.startS + next.spanS > next.recording.endS) return;
  ahead = { ...next, pieces: loadPage(next, next.pixels).catch(() => null) };
}
