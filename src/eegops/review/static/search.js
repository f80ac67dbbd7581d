// Following the model's search of the open recording, and its events at the chosen threshold.

import { byId } from "./dom.js";
import { call } from "./service.js";
import { recall, remember } from "./settings.js";
import { act, redraw } from "./stage.js";
import * as status from "./status.js";
import { pause, percent } from "./times.js";

const POLL_S = 0.4;

/** Ask until the search has ended. `ended` tells that the caller has learnt so itself. */
export async function followSearch(session, ended = () => false) {
  while (!session.closed && !ended()) {
    const threshold = thresholdOf(session.model);
    const asked = { recording: session.recording.key, threshold, trace: true };
    // A server that is started again takes the search up again.
    const found = await call("findings", asked).catch((error) => {
      if (error.status === 0) return { state: "waiting" };
      return { state: "failed", error: error.message };
    });
    if (session.closed || ended()) return;
    // The service says which model searched only in its reply to `detect`.
    if (found.state === "done") return session.model && takeFindings(session, found, threshold);
    if (found.state === "failed") status.showError(`No detection was made. ${found.error}`);
    if (found.state === "failed" || found.state === "off") return status.showProgress("");
    if (found.state === "waiting") status.showProgress("Waiting to be searched");
    else status.showProgress(`Looking for seizures, ${percent(found.progress)}`, found.progress);
    await pause(POLL_S);
  }
}

export function listenToThreshold() {
  const choose = (value) =>
    act((session) => {
      remember(`threshold:${session.model.digest}`, value);
      return applyThreshold(session, value ?? session.model.threshold);
    });
  const slider = byId("threshold");
  slider.addEventListener("input", () => choose(slider.valueAsNumber));
  // The mouse hands the arrow keys back to the traces.
  slider.addEventListener("pointerup", () => slider.blur());
  byId("threshold-reset").addEventListener("click", () => choose(null));
}

function thresholdOf(model) {
  return model && recall(`threshold:${model.digest}`, model.threshold);
}

function takeFindings(session, { events, warnings, time_s, probability }, threshold) {
  session.detection = { trace: { time_s, probability }, threshold, warnings };
  session.review.setDetections(events, session.model.label);
  session.goToWork();
  status.showProgress("");
  redraw();
}

/** Of the values that a drag passes while one is being asked for, only the last is asked next. */
async function applyThreshold(session, threshold) {
  const { detection, recording, review, model } = session;
  detection.threshold = threshold;
  if (detection.asking) return;
  detection.asking = true;
  try {
    for (let asked; asked !== detection.threshold; ) {
      asked = detection.threshold;
      const found = await call("findings", { recording: recording.key, threshold: asked });
      if (found.state !== "done") return followSearch(session);
      review.setDetections(found.events, model.label);
      redraw();
    }
  } finally {
    detection.asking = false;
  }
}
