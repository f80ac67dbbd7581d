// The mouse on the traces: click an event, drag one of its edges, or drag out a new one.

import { timeAt } from "./canvas.js";
import { byId } from "./dom.js";
import { SHORTEST_S } from "./review.js";
import { clamp, hundredths } from "./times.js";

const REACH_PIXELS = 6;
const canvas = byId("traces");

/** `act` runs a change on the open session, and `current` gives that session. */
export function listenToTraces(act, current) {
  // `anchorS` is the end that stays, and `event` is absent for a new one.
  let drag = null;
  canvas.addEventListener("pointerdown", (pointer) => {
    if (pointer.button !== 0 || pointer.shiftKey) return; // Shift measures
    if (!current().isDrawn) return;
    canvas.setPointerCapture(pointer.pointerId);
    const grabbed = edgeUnder(pointer, current()) ?? { anchorS: timeUnder(pointer, current()) };
    drag = { ...grabbed, fromX: pointer.clientX };
  });
  canvas.addEventListener("pointermove", (pointer) => {
    if (!drag) {
      canvas.classList.toggle("on-edge", edgeUnder(pointer, current()) !== null);
    } else if (current().draft || Math.abs(pointer.clientX - drag.fromX) > REACH_PIXELS) {
      act((session) => (session.draft = dragged(drag, pointer, session)));
    }
  });
  canvas.addEventListener("pointerup", () => drag && act((session) => drop(drag, session)));
  canvas.addEventListener("lostpointercapture", () => {
    drag = null;
    act((session) => (session.draft = null));
  });
  canvas.addEventListener("wheel", (wheel) => scroll(wheel, act), { passive: false });
}

function timeUnder(pointer, { startS, spanS }) {
  return hundredths(timeAt(pointer, canvas, startS, startS + spanS));
}

function edgeUnder(pointer, session) {
  const { selected, events } = session.review;
  const timeS = timeUnder(pointer, session);
  const reachS = (REACH_PIXELS / canvas.clientWidth) * session.spanS;
  for (const event of selected ? [selected, ...events] : events) {
    const [toOnsetS, toEndS] = [event.onsetS, event.endS].map((edgeS) => Math.abs(edgeS - timeS));
    if (Math.min(toOnsetS, toEndS) > reachS) continue;
    return { event, anchorS: toOnsetS < toEndS ? event.endS : event.onsetS };
  }
  return null;
}

function dragged({ event, anchorS }, pointer, session) {
  const { onsetS, endS } = session.recording.segmentNear(anchorS);
  const ends = [anchorS, timeUnder(pointer, session)].map((timeS) => clamp(timeS, onsetS, endS));
  const times = { onsetS: Math.min(...ends), endS: Math.max(...ends) };
  return { channels: [], ...event, ...times, status: "accepted" };
}

function drop({ event, anchorS }, session) {
  const { draft, review } = session;
  if (!draft) {
    const clicked = event ?? review.events.find((e) => e.onsetS <= anchorS && anchorS <= e.endS);
    if (clicked) review.select(clicked);
  } else if (draft.endS - draft.onsetS < SHORTEST_S) {
    byId("time-problem").textContent = `Not changed. A seizure lasts ${SHORTEST_S} s or more.`;
  } else if (event) {
    review.select(event);
    review.adjust([draft.onsetS, draft.endS]);
  } else {
    review.add(draft.onsetS, draft.endS);
  }
}

/** The wheel moves in time, unless there are more channels than fit. */
function scroll(wheel, act) {
  if (wheel.ctrlKey) return;
  wheel.preventDefault();
  const names = byId("names");
  const crowded = names.scrollHeight > names.clientHeight + 1;
  if (crowded) names.scrollTop += wheel.deltaY;
  const pixels = wheel.deltaX + (crowded ? 0 : wheel.deltaY);
  act((session) => session.moveBy((pixels / canvas.clientWidth) * session.spanS));
}
