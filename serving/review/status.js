// What the page says about the file, the model and the service.

import { byId, counted, element } from "./dom.js";
import { dateTime, elapsed } from "./times.js";

export function showFile({ file, channels, endS, startMs }) {
  const facts = [elapsed(endS), counted(channels.length, "channel")];
  if (startMs !== null) facts.push(`from ${dateTime(startMs)}`);
  byId("file-name").textContent = byId("file-name").title = file.name;
  byId("file-facts").textContent = facts.join(" · ");
  byId("welcome").hidden = true;
  byId("viewer").hidden = byId("download").hidden = false;
}

export function showPosition({ recording: { startMs }, startS }) {
  const clock = startMs === null ? "" : ` · clock ${dateTime(startMs + startS * 1000).slice(11)}`;
  byId("position").textContent = elapsed(startS) + clock;
}

export function showModel({ name, version, simulated }) {
  byId("model").textContent = `Model ${name ?? "unnamed"}, ${version ? `version ${version}` : "unregistered"}`;
  byId("simulated").hidden = !simulated;
}

/** The threshold and warnings of a detection, or of none. */
export function showDetection(detection) {
  const warnings = detection?.warnings ?? [];
  byId("threshold").textContent = detection ? `threshold ${detection.threshold.toFixed(2)}` : "";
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
export function showError(text, retry = null) {
  byId("error").hidden = !text;
  byId("error-text").textContent = text;
  byId("retry").hidden = !retry;
  byId("retry").onclick = retry;
}
