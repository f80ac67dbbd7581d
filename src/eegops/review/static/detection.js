// Polls the detection of the open recording, and fetches its events at the chosen threshold.

import { byId } from "./dom.js";
import { call } from "./service.js";
import { recall, remember } from "./settings.js";
import { act, redraw } from "./stage.js";
import * as status from "./status.js";
import { pause, percent } from "./times.js";

const POLL_S = 0.4;

/** Poll until the detection has ended, or until the caller's `ended()` is true. */
export async function followDetection(session, ended = () => false) {
  while (!session.closed && !ended()) {
    const threshold = thresholdOf(session);
    const request = { recording: session.recording.key, threshold, trace: true };
    // A server that is started again resumes the detection.
    const reply = await call("findings", request).catch((error) => {
      if (error.status === 0) return { state: "waiting" };
      return { state: "failed", error: error.message };
    });
    if (session.closed || ended()) return;
    // The service says which model it ran only in its reply to `detect`.
    if (reply.state === "done") return session.model && takeDetection(session, reply, threshold);
    if (reply.state === "failed") status.showError(`No detection was made. ${reply.error}`);
    if (reply.state === "failed" || reply.state === "off") return status.showProgress("");
    if (reply.state === "waiting") status.showProgress("Waiting to be searched");
    else status.showProgress(`Looking for seizures, ${percent(reply.progress)}`, reply.progress);
    await pause(POLL_S);
  }
}

export function listenToThreshold() {
  const choose = (value) =>
    act((session) => {
      if (!session.run) remember(`threshold:${session.model.digest}`, value);
      return applyThreshold(session, value ?? session.model.threshold);
    });
  const slider = byId("threshold");
  slider.addEventListener("input", () => choose(slider.valueAsNumber));
  // The mouse hands the arrow keys back to the traces.
  slider.addEventListener("pointerup", () => slider.blur());
  byId("threshold-reset").addEventListener("click", () => choose(null));
}

/** Each recording of a run opens at its own fold's threshold. */
function thresholdOf({ model, run }) {
  if (run) return model?.threshold ?? null;
  return model && recall(`threshold:${model.digest}`, model.threshold);
}

function takeDetection(session, { warnings, time_s, probability, ...found }, threshold) {
  session.detection = { trace: { time_s, probability }, threshold, warnings };
  session.review.setDetections(found, session.model.label);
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
    for (let requested; requested !== detection.threshold; ) {
      requested = detection.threshold;
      const reply = await call("findings", { recording: recording.key, threshold: requested });
      if (reply.state !== "done") return followDetection(session);
      review.setDetections(reply, model.label);
      redraw();
    }
  } finally {
    detection.asking = false;
  }
}
