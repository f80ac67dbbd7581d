// The lists of events and annotations, and the selected event's fields.

import { byId, counted, element, setText } from "./dom.js";
import { standing } from "./review.js";
import { LONGEST_READ_S } from "./session.js";
import { elapsed, localTime, percent } from "./times.js";

// Some files have a trigger every second. The traces show them all.
const MOST_ANNOTATIONS = 2000;
const LISTS = ["events", "candidates"];
let shown = {};
const listed = {};

/** Each part is built again only when it has changed, which keeps paging quick. */
export function drawSidebar(session) {
  const { recording, review, model, detection, spanS, run } = session;
  const { events, candidates, selected, read } = review;
  const { annotations } = recording;
  const relabelled = run?.relabelled;
  const changed = events !== shown.events || relabelled !== shown.relabelled;
  if (changed) listEvents("events", events, run);
  if (changed) listEvents("candidates", candidates, run);
  if (changed || selected !== shown.selected) showSelected(session);
  if (annotations !== shown.annotations) listAnnotations(annotations);
  if (events !== shown.events || read !== shown.read) {
    setText("read-share", percent(session.readShare));
    byId("unsaved").hidden = !review.unsaved;
  }
  shown = { events, selected, annotations, read, relabelled };
  const reviewed = events.length - review.thatAre("unreviewed").length;
  const none = detection ? "none detected" : "none yet";
  setText("tally", events.length ? `${reviewed} of ${events.length} reviewed` : none);
  byId("near-misses").hidden = !detection?.threshold;
  setText("candidate-count", candidates.length ? `${candidates.length}, best first` : "none");
  byId("undo").disabled = !review.canUndo;
  byId("redo").disabled = !review.canRedo;
  byId("too-long").hidden = spanS <= LONGEST_READ_S;
  byId("thresholds").hidden = !detection?.threshold;
  if (!detection?.threshold) return;
  byId("threshold").value = detection.threshold;
  setText("threshold-value", String(Number(detection.threshold.toFixed(3))));
  byId("threshold-reset").disabled = detection.threshold === model.threshold;
}

/** Where an event came from, and who last changed it. */
export function history({ origin, model, by, at, candidate }, { source }) {
  if (candidate) return `A near miss of ${model}. Unless you accept it, it is background once read.`;
  const began = {
    model: model ? `Detected by ${model}` : "From a table",
    label: `Labelled in ${source ?? "the folder"}`,
    reader: "Added in review",
  }[origin];
  return by ? `${began}. Saved by ${by}, ${localTime(at)}.` : `${began}.`;
}

export function typeInWords(type) {
  const known = [...byId("type").options].find(({ value }) => value === type);
  return type && (known?.text ?? type);
}

/** `act` runs a change on the open session. */
export function listenToSidebar(act) {
  const onPick = (id, change) =>
    byId(id).addEventListener("click", ({ target }) => {
      const button = target.closest("button");
      if (button) act((session) => change(session, Number(button.value)));
    });
  for (const id of LISTS) onPick(id, (session, index) => session.showEvent(session.review[id][index]));
  onPick("annotations", (session, onsetS) => session.showTime(onsetS));
  const [onset, end] = [byId("onset"), byId("end")];
  for (const field of [onset, end]) {
    field.addEventListener("change", () =>
      act((session) => {
        const problem = session.adjust(onset.valueAsNumber, end.valueAsNumber);
        byId("time-problem").textContent = problem && `Not changed. ${problem}`;
        const fraction = (field.valueAsNumber - session.startS) / session.spanS;
        if (!problem && (fraction < 0 || fraction > 1)) session.showTime(field.valueAsNumber);
      }),
    );
  }
  for (const field of [byId("type"), byId("comment")]) {
    field.addEventListener("change", () => {
      act(({ review }) => review.update({ [field.id]: field.value }));
      field.blur();
    });
  }
}

/** Saving a comment must not rebuild the list under the click that ended the typing. */
function listEvents(id, events, run) {
  const cells = events.map((event) => [
    elapsed(event.onsetS),
    `${(event.endS - event.onsetS).toFixed(1)} s`,
    event.confidence?.toFixed(2) ?? (event.origin === "reader" ? "added" : ""),
    standing(event),
    run?.nameOf(run.errorAt(event)) ?? "",
  ]);
  if (listed[id] === String(cells)) return;
  listed[id] = String(cells);
  const items = cells.map(([onset, length, confidence, status, error], index) =>
    item(index, [
      element("span", "time", onset),
      element("span", "figure", length),
      element("span", "figure", confidence),
      element("span", `status ${status}`, status),
      element("span", "error", error),
    ]),
  );
  byId(id).replaceChildren(...items);
}

function titleOf({ events, candidates, selected }) {
  if (!selected) return "No event selected";
  const place = (list) => `${list.indexOf(selected) + 1} of ${list.length}`;
  if (selected.candidate) return `Candidate ${place(candidates)}`;
  return `Event ${place(events)}: ${standing(selected)}`;
}

function showSelected({ recording, review }) {
  const { selected } = review;
  for (const id of LISTS) {
    byId(id).querySelectorAll("button").forEach((button, index) => {
      button.ariaCurrent = review[id][index] === selected ? "true" : null;
      if (button.ariaCurrent) button.scrollIntoView({ block: "nearest" });
    });
  }
  byId("selected").disabled = !selected;
  byId("selected-title").textContent = titleOf(review);
  const { type = "", comment = "" } = selected ?? {};
  if (![...byId("type").options].some(({ value }) => value === type)) {
    byId("type").add(new Option(type, type));
  }
  const times = { onset: selected?.onsetS.toFixed(2), end: selected?.endS.toFixed(2) };
  for (const [id, value] of Object.entries({ ...times, type, comment })) {
    // What another tab saves must not overwrite what is being typed here.
    const typing = byId(id) === document.activeElement && selected?.id === shown.selected?.id;
    if (!typing) byId(id).value = value ?? "";
  }
  if (String(Object.values(times)) !== byId("selected").dataset.times) setText("time-problem", "");
  byId("selected").dataset.times = Object.values(times);
  byId("remove").hidden = selected?.origin !== "reader";
  byId("history").textContent = selected ? history(selected, recording) : "";
  byId("drivers").hidden = !selected?.channels.length;
  byId("driver-names").replaceChildren(
    ...(selected?.channels ?? []).flatMap((name) => [element("mark", "", name), " "]),
  );
}

function listAnnotations(annotations) {
  const items = annotations
    .slice(0, MOST_ANNOTATIONS)
    .map(({ onsetS, text }) =>
      item(onsetS, [element("span", "time", elapsed(onsetS)), element("span", "text", text)]),
    );
  byId("annotations").replaceChildren(...items);
  byId("annotation-count").textContent =
    items.length < annotations.length
      ? `the first ${items.length} of ${annotations.length}`
      : `${counted(items.length, "note")} in the file`;
}

function item(value, cells) {
  const button = element("button", "", ...cells);
  button.value = value;
  return element("li", "", button);
}
