// What the page says about the recording, the model and the server.

import { byId, counted, element, setText } from "./dom.js";
import { hooks, UNREACHABLE } from "./service.js";
import { dateTime, elapsed } from "./times.js";

/** By kind, so that a problem that has passed takes no other with it. */
const errors = new Map();
let shownWarnings = null;

// Once the server answers again, what failed for lack of it is tried again.
hooks.reached = () => {
  for (const [kind, { retry }] of outages()) {
    clearError(kind);
    retry?.();
  }
};

export function outages() {
  return [...errors].filter(([, { text }]) => text.includes(`${UNREACHABLE}.`));
}

/** The viewer with this recording, or no viewer. */
export function showRecording(recording) {
  byId("file-name").textContent = byId("file-name").title = recording?.name ?? "";
  byId("file-facts").textContent = recording ? recordingFacts(recording) : "";
  byId("viewer").hidden = !recording;
  document.body.classList.toggle("viewing", Boolean(recording));
  showProgress("");
  for (const kind of ["general", "page", "hint", "spectrogram", "refresh"]) clearError(kind);
}

export function recordingFacts({ channels, endS, startMs }) {
  const start = startMs === null ? [] : [`from ${dateTime(startMs)}`];
  return [elapsed(endS), counted(channels, "channel"), ...start].join(" · ");
}

export function showSession(session) {
  const { recording: { startMs }, startS } = session;
  const clock = startMs === null ? "" : ` · clock ${dateTime(startMs + startS * 1000).slice(11)}`;
  byId("position").textContent = elapsed(startS) + clock;
  setText("strip-name", session.run && !session.model?.threshold ? "no probability" : "probability");
  showWarnings(allWarnings(session));
}

export function allWarnings({ recording, review, detection, run, montage: { title, missing = [] } }) {
  const ofRun = run ? [...run.cautions, ...run.labelWarnings] : [];
  const lacking = missing.length ? [`${title} is shown without ${missing.join(", ")}.`] : [];
  const ofFile = [...review.shared.warnings, ...recording.warnings];
  return [...new Set([...lacking, ...ofRun, ...ofFile, ...(detection?.warnings ?? [])])];
}

export function showModel(model, run = null, blind = false) {
  const version = model?.version ? `, version ${model.version}` : "";
  byId("model").textContent = model ? `Model ${model.name}${version}` : "No model";
  byId("simulated").hidden = !model?.simulated;
  byId("blind").hidden = !blind;
  if (!run) return;
  byId("model").textContent = `Run ${run.id}, ${model.name}`;
  byId("model").title = run.name;
  byId("simulated").textContent = "Simulated EEG";
  byId("leaky").hidden = !run.leaky;
}

export function showWarnings(warnings) {
  if (shownWarnings === String(warnings)) return;
  shownWarnings = String(warnings);
  byId("warnings").replaceChildren(...warnings.map((text) => element("li", "", text)));
  byId("warning-count").textContent = counted(warnings.length, "warning");
  byId("warning-box").hidden = warnings.length === 0;
}

/** Work under way, with the fraction done if that is known. No text hides it. */
export function showProgress(text, fraction) {
  byId("busy").hidden = !text;
  byId("busy-text").textContent = text;
  if (fraction === undefined) byId("progress").removeAttribute("value");
  else byId("progress").value = fraction;
}

/** An error, with a button if there is something to try again. No text hides it. */
export function showError(text, retry = null, kind = "general") {
  if (text === (errors.get(kind)?.text ?? "")) return;
  if (text) errors.set(kind, { text, retry });
  else errors.delete(kind);
  const lines = [...errors].map(([its, error]) => {
    const button = element("button", "", "Try again");
    button.onclick = () => (clearError(its), error.retry());
    return element("p", "", error.text, " ", error.retry ? button : "");
  });
  byId("error").replaceChildren(...lines);
  byId("error").hidden = lines.length === 0;
}

export function clearError(kind) {
  showError("", null, kind);
}
