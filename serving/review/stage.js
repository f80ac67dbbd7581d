// The session on screen, drawn again whenever it changes.

import { drawCursor } from "./cursor.js";
import { byId } from "./dom.js";
import { loadPage } from "./page.js";
import { drawSidebar } from "./sidebar.js";
import * as status from "./status.js";
import { drawTimeline } from "./timeline.js";
import { drawTraces } from "./traces.js";

let session = null;
let page = null;
let [stale, drawing] = [false, false];

export function current() {
  return session;
}

/** Put a session on screen, or none. */
export function show(next) {
  // A comment that is being typed belongs to the session that is leaving.
  document.activeElement?.blur();
  if (session) session.closed = true;
  [session, page] = [next, null];
  status.showRecording(next?.recording);
}

/** Run a change on the open session. */
export async function act(change) {
  if (!session) return;
  try {
    const done = change(session);
    redraw();
    if (done instanceof Promise) await done.finally(redraw);
  } catch (error) {
    status.showError(error.message);
  }
}

/** One read at a time: the positions that a fast drag passes meanwhile are skipped. */
export async function redraw() {
  stale = true;
  if (drawing || !session) return;
  drawing = byId("viewer").ariaBusy = true;
  try {
    await null; // the changes of one key press are drawn together
    while (stale && session) {
      stale = false;
      await draw(session);
    }
  } catch (error) {
    status.showError(`This page of EEG was not drawn. ${error.message}`, redraw, "page");
    byId("traces").width = 0;
  } finally {
    drawing = byId("viewer").ariaBusy = false;
  }
}

async function draw(shown) {
  const { recording, montage, startS, spanS, filters } = shown;
  status.showSession(shown);
  drawSidebar(shown);
  const pixels = Math.max(Math.ceil(byId("traces").clientWidth * devicePixelRatio), 1);
  const wanted = { recording, montage, startS, spanS, filters, pixels };
  const fresh = Object.keys(wanted).some((key) => wanted[key] !== page?.[key]);
  const loading = fresh ? loadPage(wanted, pixels) : null;
  drawTimeline(shown);
  if (loading) {
    const pieces = await loading;
    if (shown !== session) return;
    page = { ...wanted, pieces };
    status.clearError("page");
  }
  drawCursor(page, drawTraces(shown, page));
  shown.drawn = page;
}
