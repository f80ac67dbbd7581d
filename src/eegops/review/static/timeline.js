// The whole recording in one picture: events, probability, the spectrogram of each side, what was
// read, annotations, and the page on screen.

import { box, drawGaps, drawProbability, GUTTER, surface, timeAt, write } from "./canvas.js";
import { byId } from "./dom.js";
import { standing } from "./events.js";
import { drawSpectrogram } from "./spectrogram.js";
import { clamp, elapsed, ticksS } from "./times.js";

const TOP = 14;
const READ = 10;
const AXIS = 20;
const canvas = byId("timeline");
// What a page turn leaves as it is. A day of it takes longer to paint than the page does.
const backdrop = document.createElement("canvas");
let backdropParts = [];

export function drawTimeline(session) {
  const { recording, startS, spanS } = session;
  const on = surface(canvas, 0, recording.endS, { gutter: GUTTER });
  const { review, model, detection, spectrogram } = session;
  const parts = [recording, review.events, review.selected, model, detection, spectrogram];
  parts.push(detection?.threshold, on.width, on.height, on.scale);
  if (parts.some((part, at) => part !== backdropParts[at])) {
    backdropParts = parts;
    const layout = { ...on, width: GUTTER + on.width };
    paintBackdrop(surface(backdrop, 0, recording.endS, layout), session, review.selected);
  }
  if (backdrop.height) on.pen.drawImage(backdrop, -GUTTER, 0, GUTTER + on.width, on.height);
  paintRead(on, review.read);
  const [width, height] = [clamp(on.x(spanS), 3, on.width), on.height - AXIS - TOP];
  const left = Math.min(on.x(startS), on.width - width);
  box(on, "accent", left, TOP, width, height, 0.18);
  for (const edge of [left, left + width - 1]) {
    box(on, "paper", edge - 1, TOP, 3, height, 0.8);
    box(on, "accent", edge, TOP, 1, height);
  }
  canvas.ariaValueMax = recording.endS;
  canvas.ariaValueNow = startS;
  canvas.ariaValueText = elapsed(startS);
}

export function paintOverview(on, session) {
  paintBackdrop(on, session, null);
  paintRead(on, session.review.read);
}

function paintRead(on, read) {
  for (const [fromS, toS] of read) {
    const width = Math.max(on.x(toS) - on.x(fromS), 1);
    box(on, "read", on.x(fromS), on.height - AXIS - READ + 2, width, READ - 3);
  }
}

function paintBackdrop(on, { recording, review, model, detection, spectrogram, run }, selected) {
  const bottom = on.height - AXIS;
  const hasTrace = Boolean(model?.threshold);
  const middle = hasTrace ? TOP + Math.round((bottom - READ - TOP) / 3) : TOP;
  const name = (text, y) => write(on, "muted", text, 12 - on.gutter, y);
  box(on, "paper", 0, TOP, on.width, bottom - TOP);
  for (const tickS of ticksS(0, recording.endS, on.width / 80)) {
    box(on, "grid", on.x(tickS), TOP, 1, bottom - TOP + AXIS - 4);
    if (on.x(tickS) > on.width - 50) continue;
    write(on, "muted", elapsed(tickS, recording.endS < 20 ? 1 : 0), on.x(tickS) + 4, bottom + 12);
  }
  name("events", 7);
  if (hasTrace) name("probability", (TOP + middle) / 2);
  if (detection) drawProbability(on, detection, TOP, middle);
  drawSpectrogram(on, spectrogram, middle + 1, bottom - READ);
  name("read", bottom - READ / 2 + 1);
  drawGaps(on, recording.segments, TOP, bottom);
  for (const { onsetS } of recording.annotations) {
    box(on, "note", Math.max(on.x(onsetS) - 1, 0), bottom, 2, 6);
  }
  for (const event of [...review.candidates, ...review.events]) {
    const left = on.x(event.onsetS);
    const width = Math.max(on.x(event.endS) - left, 4);
    if (event === selected) box(on, "ink", left - 2, 1, width + 4, 11);
    box(on, standing(event), left, 3, width, 7);
  }
  for (const [fromS, toS] of review.shared.disagreements.flatMap(({ uncertain }) => uncertain)) {
    box(on, "disputed", on.x(fromS), 0, Math.max(on.x(toS) - on.x(fromS), 4), TOP - 1);
  }
  for (const { onsetS, endS } of run?.errors ?? []) {
    box(on, "danger", on.x(onsetS), TOP - 2, Math.max(on.x(endS) - on.x(onsetS), 4), 3);
  }
}

/** A click or a drag moves the page. `act` runs a change on the open session. */
export function listenToTimeline(act) {
  const move = (pointer) =>
    act((session) => {
      const timeS = timeAt(pointer, canvas, 0, session.recording.endS, GUTTER);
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
