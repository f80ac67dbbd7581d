// The lists of events and annotations, and the selected event's fields.

import { byId, counted, element, setText } from "./dom.js";
import { isAdded, isSeizure, standing } from "./events.js";
import {
  disagreementAt,
  disagreementText,
  drawDisagreements,
  verdictsOn,
  verdictText,
} from "./readers.js";
import { LONGEST_READ_S } from "./session.js";
import { spanOf } from "./spans.js";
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
  if (changed) listEvents("events", session);
  if (changed) listEvents("candidates", session);
  drawDisagreements(review.shared);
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
  byId("near-misses").hidden = candidates.length === 0;
  setText("candidate-count", candidates.length ? `${candidates.length}, best first` : "none");
  byId("undo").disabled = !review.canUndo;
  byId("redo").disabled = !review.canRedo;
  const tooLong = spanS > LONGEST_READ_S ? `Pages over ${LONGEST_READ_S} s do not count as read.` : "";
  setText("not-read", session.searching ? "Nothing counts as read until the search ends." : tooLong);
  byId("thresholds").hidden = !detection?.threshold;
  if (!detection?.threshold) return;
  byId("threshold").value = detection.threshold;
  setText("threshold-value", String(Number(detection.threshold.toFixed(3))));
  byId("threshold-reset").disabled = detection.threshold === model.threshold;
}

/** Where an event came from, and who gave it its verdict. */
export function history({ origin, model, by, at, candidate, status, was }, { source }) {
  if (candidate) return `A near miss of ${model}. It is background once you turn its page.`;
  const began = {
    model: model ? `Detected by ${model}` : "From a table",
    label: `Labelled in ${source ?? "the folder"}`,
    reader: was ? "Marked by another reader" : "Added in review",
  }[origin];
  return by && status !== "unreviewed" ? `${began}. Saved by ${by}, ${localTime(at)}.` : `${began}.`;
}

export function typeInWords(type) {
  const known = [...byId("type").options].find(({ value }) => value === type);
  return type && (known?.text ?? type);
}

/** `act` runs a change on the open session. */
export function listenToSidebar(act) {
  // What was typed belongs to the event that is selected now, which a click or a scroll may change.
  const leaveField = ({ target }) => {
    if (!target.closest("#selected")) byId("selected").querySelector(":focus")?.blur();
  };
  for (const type of ["pointerdown", "wheel"]) addEventListener(type, leaveField, { capture: true });
  // Leaving a field may rebuild the list before the button is let go, and then no click comes.
  const onPick = (id, change) => {
    const pick = ({ target }) => {
      const button = target.closest("button");
      if (button) act((session) => change(session, button.value));
    };
    byId(id).addEventListener("pointerdown", pick);
    byId(id).addEventListener("click", (click) => click.detail === 0 && pick(click));
  };
  for (const list of LISTS) {
    onPick(list, (session, id) => session.showEvent(session.review[list].find((e) => e.id === id)));
  }
  onPick("annotations", (session, onsetS) => session.showTime(Number(onsetS)));
  ["onset", "end"].forEach((id, edge) => {
    byId(id).addEventListener("change", () => act((session) => takeTimes(session, edge)));
  });
  for (const field of [byId("type"), byId("comment")]) {
    field.addEventListener("change", () => {
      act(({ review }) => review.describe({ [field.id]: field.value }));
      field.blur();
    });
  }
}

/** Take the typed times, and show the `edge` that was typed: 0 for the onset, 1 for the end. */
function takeTimes(session, edge) {
  try {
    const before = spanOf(session.review.selected);
    const span = session.typedSpan(byId("onset").value, byId("end").value, before);
    session.review.adjust(span);
    setText("time-problem", "");
    shown.selected = null;
    const fraction = (span[edge] - session.startS) / session.spanS;
    if (fraction < 0 || fraction > 1) session.showTime(span[edge]);
  } catch (error) {
    setText("time-problem", `Not changed. ${error.message}`);
  }
}

function listEvents(id, { review, run }) {
  const cells = review[id].map((event) => [
    event.id,
    elapsed(event.onsetS),
    `${(event.endS - event.onsetS).toFixed(1)} s`,
    event.confidence?.toFixed(2) ?? (isAdded(event) ? "added" : ""),
    standing(event),
    run?.nameOf(run.errorAt(event)) ?? "",
    [...new Set(verdictsOn(event, review.shared).map(brief))].join(", "),
    disagreementAt(event, review.shared)?.state === "to settle",
  ]);
  if (listed[id] === String(cells)) return;
  listed[id] = String(cells);
  const items = cells.map(([eventId, onset, length, confidence, status, error, others, isDisputed]) =>
    item(eventId, [
      element("span", "time", onset),
      element("span", "figure", length),
      element("span", "figure", confidence),
      element("span", `status ${status}`, status),
      element("span", "error", error),
      element("span", "others", isDisputed ? element("b", "", "disputed ") : "", others),
    ]),
  );
  byId(id).replaceChildren(...items);
}

function brief({ by, status }) {
  return `${by}: ${status === "unreviewed" ? "commented" : status}`;
}

function titleOf({ events, candidates, selected }) {
  if (!selected) return "No event selected";
  const place = (list) => `${list.indexOf(selected) + 1} of ${list.length}`;
  if (selected.candidate) return `Candidate ${place(candidates)}`;
  const merged = selected.parts ? `, ${selected.parts.length} that overlap` : "";
  return `Event ${place(events)}: ${standing(selected)}${merged}`;
}

function showSelected({ recording, review }) {
  const { selected } = review;
  for (const id of LISTS) {
    byId(id).querySelectorAll("button").forEach((button, index) => {
      button.ariaCurrent = review[id][index] === selected ? "true" : null;
      const isNew = selected?.id !== shown.selected?.id;
      if (button.ariaCurrent && isNew) button.scrollIntoView({ block: "nearest" });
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
  byId("seizure-types").disabled = selected?.status === "rejected";
  byId("other-types").disabled = Boolean(selected) && isSeizure(selected);
  byId("remove").hidden = !isAdded(selected);
  const others = selected ? verdictsOn(selected, review.shared).map(verdictText) : [];
  const disagreement = selected && disagreementAt(selected, review.shared);
  const said = disagreement ? [`Readers differ. ${disagreementText(disagreement)}`] : [];
  byId("others").replaceChildren(...[...others, ...said].map((text) => element("li", "", text)));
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
  byId("annotation-heading").hidden = items.length === 0;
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
