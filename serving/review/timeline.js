// The whole recording in one strip: probability, events, annotations and the page on screen.

import { box, drawGaps, drawProbability, surface, timeAt, write } from "./canvas.js";
import { byId } from "./dom.js";
import { clamp, elapsed, ticksS } from "./times.js";

const TOP = 14;
const AXIS = 20;
const canvas = byId("timeline");

export function drawTimeline({ recording, review, detection, startS, spanS }) {
  const on = surface(canvas, 0, recording.endS);
  const bottom = on.height - AXIS;
  box(on, "paper", 0, TOP, on.width, bottom - TOP);
  drawGaps(on, recording.stretches, TOP, bottom);
  for (const tickS of ticksS(0, recording.endS, on.width / 80)) {
    box(on, "grid", on.x(tickS), TOP, 1, bottom - TOP + AXIS - 4);
    if (on.x(tickS) > on.width - 50) continue;
    write(on, "muted", elapsed(tickS, recording.endS < 20 ? 1 : 0), on.x(tickS) + 4, bottom + 12);
  }
  if (detection) drawProbability(on, detection, TOP, bottom);
  for (const { onsetS } of recording.annotations) box(on, "note", on.x(onsetS) - 1, bottom, 2, 6);
  const { selected } = review;
  for (const event of review.events) {
    const left = on.x(event.onsetS);
    const width = Math.max(on.x(event.endS) - left, 4);
    if (event === selected) box(on, "ink", left - 2, 1, width + 4, 11);
    box(on, event.status, left, 3, width, 7);
  }
  const width = clamp(on.x(spanS), 3, on.width);
  const left = Math.min(on.x(startS), on.width - width);
  box(on, "accent", left, TOP, width, bottom - TOP, 0.18);
  for (const edge of [left, left + width - 1]) box(on, "accent", edge, TOP, 1, bottom - TOP);
  canvas.ariaValueMax = recording.endS;
  canvas.ariaValueNow = startS;
  canvas.ariaValueText = elapsed(startS);
}

/** A click or a drag moves the page. `act` runs a change on the open session. */
export function listenToTimeline(act) {
  const move = (pointer) =>
    act((session) => {
      const timeS = timeAt(pointer, canvas, 0, session.recording.endS);
      session.moveTo(timeS - session.spanS / 2);
    });
  canvas.addEventListener("pointerdown", (pointer) => {
    if (pointer.button !== 0) return;
    canvas.setPointerCapture(pointer.pointerId);
    move(pointer);
  });
  canvas.addEventListener("pointermove", (pointer) => {
    if (canvas.hasPointerCapture(pointer.pointerId)) move(pointer);
  });
}
