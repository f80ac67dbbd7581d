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
    // A server that is started again resumes the detection.
    const reply = await findings(session).catch((error) => {
      if (error.status === 0) return { state: "waiting" };
      return { state: "failed", error: error.message };
    });
    if (session.closed || ended()) return;
    // The service says which model it ran only in its reply to `detect`.
    if (reply.state === "done") return session.model && takeDetection(session, reply);
    if (reply.state === "failed") status.showError(`No detection was made. ${reply.error}`);
    if (reply.state === "failed" || reply.state === "off") return endSearch(session);
    if (reply.state === "waiting") status.showProgress("Waiting to be searched");
    else status.showProgress(`Looking for seizures, ${percent(reply.progress)}`, reply.progress);
    await pause(POLL_S);
  }
}

export function endSearch(session) {
  session.searching = false;
  status.showProgress("");
  redraw();
}

export function listenToThreshold() {
  const choose = (value) =>
    act((session) => {
      const { digest, started } = session.model;
      if (!session.run) remember(`slider:${digest}`, { value, started });
      return applyThreshold(session, value ?? session.model.threshold);
    });
  const slider = byId("threshold");
  slider.addEventListener("input", () => choose(slider.valueAsNumber));
  // The mouse hands the arrow keys back to the traces.
  slider.addEventListener("pointerup", () => slider.blur());
  byId("threshold-reset").addEventListener("click", () => choose(null));
}

/** The events at the slider's threshold, and as `usual` those at the one that the review began with. */
async function findings(session) {
  const [recording, usual] = [session.recording.key, session.model?.threshold ?? null];
  const first = await call("findings", { recording, threshold: usual, trace: true });
  const threshold = thresholdOf(session);
  const isMoved = first.state === "done" && threshold !== usual;
  const moved = isMoved ? await call("findings", { recording, threshold }) : {};
  return { ...first, ...moved, usual: first.events, threshold };
}

/** A run's recording opens at its fold's threshold. `--threshold` holds until the slider is moved. */
function thresholdOf({ model, run }) {
  const { value, started } = (model && !run && recall(`slider:${model.digest}`)) || {};
  return (started === model?.started && value) || (model?.threshold ?? null);
}

function takeDetection(session, { warnings, time_s, probability, threshold, ...found }) {
  session.detection = { trace: { time_s, probability }, threshold, warnings };
  session.review.setDetections(found, session.model.label);
  session.goToWork();
  endSearch(session);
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
