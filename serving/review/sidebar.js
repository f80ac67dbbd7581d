// The lists of events and annotations, and the selected event's fields.

import { byId, counted, element } from "./dom.js";
import { elapsed } from "./times.js";

// Some files have a trigger every second. The traces show them all.
const MOST_ANNOTATIONS = 2000;
let shown = {};

/** Each part is built again only when it has changed, which keeps paging quick. */
export function drawSidebar({ recording, review, detection }) {
  const { events, selected } = review;
  const { annotations } = recording;
  if (events !== shown.events) listEvents(events);
  if (events !== shown.events || selected !== shown.selected) showSelected(events, selected);
  if (annotations !== shown.annotations) listAnnotations(annotations);
  shown = { events, selected, annotations };
  const reviewed = events.length - review.withStatus("unreviewed").length;
  const none = detection ? "none detected" : "none yet";
  setText("tally", events.length ? `${reviewed} of ${events.length} reviewed` : none);
  byId("undo").disabled = !review.canUndo;
  byId("redo").disabled = !review.canRedo;
  byId("unsaved").hidden = !review.unsaved;
}

/** `act` runs a change on the open session. */
export function listenToSidebar(act) {
  const onPick = (id, change) =>
    byId(id).addEventListener("click", ({ target }) => {
      const button = target.closest("button");
      if (button) act((session) => change(session, Number(button.value)));
    });
  onPick("events", (session, index) => session.showEvent(session.review.events[index]));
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
    // Leaving the field gives the keys back to the page.
    field.addEventListener("keydown", ({ key }) => /^(Enter|Escape)$/.test(key) && field.blur());
  }
}

// A live region is read out whenever it is written to.
function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function listEvents(events) {
  const items = events.map(({ onsetS, endS, confidence, status }, index) =>
    item(index, [
      element("span", "time", elapsed(onsetS)),
      element("span", "figure", `${(endS - onsetS).toFixed(1)} s`),
      element("span", "figure", confidence?.toFixed(2) ?? "added"),
      element("span", `status ${status}`, status),
    ]),
  );
  byId("events").replaceChildren(...items);
}

function showSelected(events, selected) {
  const position = events.indexOf(selected);
  byId("events").querySelectorAll("button").forEach((button, index) => {
    button.ariaCurrent = index === position ? "true" : null;
    if (index === position) button.scrollIntoView({ block: "nearest" });
  });
  byId("selected").disabled = !selected;
  byId("selected-title").textContent = selected
    ? `Event ${position + 1} of ${events.length}: ${selected.status}`
    : "No event selected";
  byId("onset").value = selected?.onsetS.toFixed(2) ?? "";
  byId("end").value = selected?.endS.toFixed(2) ?? "";
  byId("time-problem").textContent = "";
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
