// The start: ask the server what it is, and review a folder or an upload accordingly.

import { listenToControls } from "./controls.js";
import { listenToCursor } from "./cursor.js";
import { byId } from "./dom.js";
import { startFolder } from "./folder.js";
import { listenToThreshold } from "./detection.js";
import { listenToDisagreements } from "./readers.js";
import { call } from "./service.js";
import { listenToSidebar } from "./sidebar.js";
import { act, current, redraw } from "./stage.js";
import * as status from "./status.js";
import { listenToTimeline } from "./timeline.js";
import { listenToTraces } from "./trace_pointer.js";
import { startUploads } from "./uploads.js";

async function start() {
  try {
    const about = await call("about");
    document.body.classList.add(about.folder === null ? "uploads" : "folder");
    status.showModel(about.model, about.run, about.blind);
    await (about.folder === null ? startUploads() : startFolder(about));
  } catch (error) {
    status.showError(error.message, start);
  }
}

listenToControls();
listenToDisagreements(act);
listenToSidebar(act);
listenToTimeline(act);
listenToTraces(act, current);
listenToCursor();
listenToThreshold();
new ResizeObserver(redraw).observe(byId("traces"));
byId("names").addEventListener("scroll", redraw);
start();
