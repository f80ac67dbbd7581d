// One page of EEG. The list of channel names lays the rows out, and the canvas follows it.

import { box, colour, drawGaps, drawProbability, surface, write } from "./canvas.js";
import { byId, element } from "./dom.js";
import { standing } from "./events.js";
import { elapsed, ticksS } from "./times.js";

export const PIXELS_PER_MM = 96 / 25.4;
export const STRIP = 24;
export const AXIS = 22;
const SCALES_UV = [5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000];
const canvas = byId("traces");
const names = byId("names");
let listedRows = null;

/** Draw a loaded page, which may lag behind the session's position. Returns each row's lane. */
export function drawTraces(session, page) {
  const { montage, startS, spanS } = page;
  const selected = session.draft ?? session.review.selected;
  const lanes = layOut(montage.rows, namedRows(montage.rows, selected));
  paintTraces(surface(canvas, startS, startS + spanS), session, page, lanes, selected);
  canvas.ariaLabel = `EEG from ${elapsed(startS)} to ${elapsed(startS + spanS)}`;
  return lanes;
}

/** A lane is the `middle` and the `height` of a row. */
export function paintTraces(on, session, { montage: { rows }, pieces, filters }, lanes, selected) {
  const { recording, review, detection } = session;
  const named = namedRows(rows, selected);
  const bottom = on.height - AXIS;
  drawTimeAxis(on, bottom);
  drawGaps(on, recording.segments, STRIP, bottom);
  if (detection) drawProbability(on, detection, 2, STRIP);
  box(on, "line", 0, STRIP, on.width, 1);
  for (const [fromS, toS] of review.read) {
    const [left, right] = [Math.max(on.x(fromS), 0), Math.min(on.x(toS), on.width)];
    if (right > left) box(on, "read", left, bottom + 1, right - left, 3);
  }
  on.pen.beginPath();
  on.pen.rect(0, STRIP + 1, on.width, bottom - STRIP - 1);
  on.pen.clip();
  for (const event of [...review.candidates, ...review.events]) {
    if (event.id !== selected?.id) drawEvent(on, event, null);
  }
  if (selected) drawEvent(on, selected, lanes.filter((_, index) => named[index]));
  const pixelsPerUv = PIXELS_PER_MM / session.uvPerMm;
  rows.forEach((row, index) => {
    const { middle } = lanes[index];
    if (middle < STRIP || middle > bottom) return;
    on.pen.strokeStyle = colour(row.side ?? "ink");
    for (const piece of pieces[index]) {
      drawSignal(on, piece, placing(row, piece, lanes[index], pixelsPerUv, filters));
    }
  });
  for (const disagreement of review.shared.disagreements) drawDisagreement(on, disagreement);
  drawAnnotations(on, recording.annotations);
  for (const error of session.run?.errors ?? []) drawError(on, error, session.run.nameOf(error));
  drawScale(on, pixelsPerUv, bottom);
}

/** Which rows show a channel that the event names, whatever montage the model read. */
function namedRows(rows, event) {
  const ends = (name) => name.replace(/-Avg$/, "").split("-");
  return rows.map(({ name, side }) =>
    (event?.channels ?? []).some((given) => {
      if (given === name || !side) return given === name;
      const shared = ends(given).filter((end) => ends(name).includes(end)).length;
      return shared >= Math.min(ends(name).length, ends(given).length);
    }),
  );
}

function layOut(rows, named) {
  if (rows !== listedRows) {
    listedRows = rows;
    names.replaceChildren(...rows.map((row, index) => nameItem(row, rows[index - 1] ?? row)));
  }
  const items = [...names.children];
  items.forEach((item, index) => item.classList.toggle("named", named[index]));
  const origin = canvas.getBoundingClientRect().top;
  return items.map((item) => {
    const { top, height } = item.getBoundingClientRect();
    return { middle: top - origin + height / 2, height };
  });
}

function nameItem(row, previous) {
  const item = element("li", row.side ?? "", element("span", "name", row.title));
  item.classList.toggle("first", row.group !== previous.group);
  item.title = row.title;
  if (row.remark) item.append(element("small", "", row.remark));
  return item;
}

/** A function from value to height. EEG is negative up; other signals fill their row. */
function placing(row, { values }, { middle, height }, pixelsPerUv, { highPassHz }) {
  if (!row.fitted) {
    const level = highPassHz ? 0 : values.reduce((sum, value) => sum + value, 0) / values.length;
    return (value) => middle + (value - level) * pixelsPerUv;
  }
  const least = values.reduce((a, b) => Math.min(a, b), Infinity);
  const most = values.reduce((a, b) => Math.max(a, b), -Infinity);
  return (value) => middle - ((value - (least + most) / 2) / (most - least || 1)) * height * 0.9;
}

/** Where samples outnumber pixels, each pixel keeps its extremes, so that no spike is lost. */
function drawSignal({ pen, x, scale, lineWidth }, { startS, rateHz, values }, y) {
  const left = x(startS);
  const pixelsPerSample = x(startS + 1 / rateHz) - left;
  const together = Math.max(Math.floor(1 / (pixelsPerSample * scale)), 1);
  pen.lineWidth = lineWidth;
  pen.beginPath();
  for (let first = 0; first < values.length; first += together) {
    let low = first;
    let high = first;
    for (let i = first + 1; i < Math.min(first + together, values.length); i++) {
      if (values[i] < values[low]) low = i;
      if (values[i] > values[high]) high = i;
    }
    const early = Math.min(low, high);
    const late = Math.max(low, high);
    pen.lineTo(left + early * pixelsPerSample, y(values[early]));
    if (late > early) pen.lineTo(left + late * pixelsPerSample, y(values[late]));
  }
  pen.stroke();
}

function drawTimeAxis(on, bottom) {
  const spanS = on.toS - on.fromS;
  for (const tickS of ticksS(on.fromS, on.toS, on.width / 16)) {
    box(on, "grid", on.x(tickS), STRIP, 1, bottom - STRIP, 0.4);
  }
  for (const tickS of ticksS(on.fromS, on.toS, on.width / 60)) {
    box(on, "grid", on.x(tickS), STRIP, 1, on.height);
    if (on.x(tickS) > on.width - 50) continue;
    write(on, "muted", elapsed(tickS, spanS < 10 ? 1 : 0), on.x(tickS) + 4, bottom + 12);
  }
  box(on, "line", 0, bottom, on.width, 1);
}

/** `namedLanes` is null unless the event is the selected one. */
function drawEvent(on, event, namedLanes) {
  const [{ onsetS, endS }, status] = [event, standing(event)];
  if (endS < on.fromS || onsetS > on.toS) return;
  const left = Math.max(on.x(onsetS), -10);
  const width = Math.min(on.x(endS), on.width + 10) - left;
  box(on, status, left, STRIP, width, on.height, 0.06);
  for (const { middle, height } of namedLanes ?? []) {
    box(on, "highlight", left, middle - height / 2 + 1, width, height - 2, 0.5);
  }
  box(on, status, left, STRIP, width, 4);
  for (const edge of [left, left + width]) {
    box(on, status, edge - 1, STRIP, namedLanes ? 2 : 1, on.height);
    if (namedLanes) box(on, status, edge - 4, STRIP, 8, 18);
  }
  if (width > 80) write(on, "ink", status, Math.max(left, 0) + 9, STRIP + 13);
}

/** A run's error, over the span that was scored, which no verdict or threshold moves. */
function drawError(on, { onsetS, endS }, name) {
  if (endS <= on.fromS || onsetS >= on.toS) return;
  const [left, top] = [Math.max(on.x(onsetS), 0), STRIP + 21];
  box(on, "danger", left, top, Math.min(on.x(endS), on.width) - left, 3);
  box(on, "danger", left, top, on.pen.measureText(name).width + 12, 17);
  write(on, "paper", name, left + 6, top + 9);
}

/** The time that has no label, and a line for each reader with a bar where they saw a seizure. */
function drawDisagreement(on, { span, state, uncertain, votes }) {
  if (span[1] <= on.fromS || span[0] >= on.toS) return;
  const bar = ([fromS, toS], top, height, opacity) => {
    const [left, right] = [Math.max(on.x(fromS), 0), Math.min(on.x(toS), on.width)];
    if (right > left) box(on, "disputed", left, top, right - left, height, opacity);
  };
  for (const part of uncertain) bar(part, STRIP, on.height, 0.1);
  const left = Math.max(on.x(span[0]), 0);
  const lines = votes.map(([name, marks]) => [marks.length ? name : `${name}: no seizure`, marks]);
  [[`readers differ: ${state}`, []], ...lines].forEach(([text, seizures], line) => {
    const top = STRIP + 42 + 18 * line;
    box(on, line ? "paper" : "disputed", left, top, on.pen.measureText(text).width + 12, 15, 0.92);
    write(on, line ? "ink" : "paper", text, left + 6, top + 8);
    for (const seizure of seizures) bar(seizure, top + 15, 3);
  });
}

function drawAnnotations(on, annotations) {
  const shown = annotations.filter((n) => n.onsetS <= on.toS && n.onsetS + n.durationS >= on.fromS);
  const middle = on.height - AXIS - 11;
  for (const { onsetS, durationS, text } of shown) {
    const left = Math.max(on.x(onsetS), 0);
    const short = text.length > 40 ? `${text.slice(0, 39)}…` : text;
    if (onsetS >= on.fromS) box(on, "note", left, STRIP, 1, on.height, 0.6);
    box(on, "paper", left + 1, middle - 8, on.pen.measureText(short).width + 8, 16, 0.9);
    box(on, "note", left, middle + 8, Math.min(on.x(onsetS + durationS), on.width) - left, 2);
    write(on, "note", short, left + 5, middle);
  }
}

function drawScale(on, pixelsPerUv, bottom) {
  const sizeUv = SCALES_UV.find((size) => size * pixelsPerUv > 24);
  const sizeS = [0.1, 0.2, 1, 5, 10, 30].find((s) => on.x(on.fromS + s) > 40) ?? 60;
  const [height, width] = [sizeUv * pixelsPerUv, on.x(on.fromS + sizeS)];
  const [right, base] = [on.width - 10, bottom - 8];
  box(on, "paper", right - 56, base - height - 4, 62, height + 8, 0.88);
  box(on, "ink", right, base - height, 2, height);
  box(on, "ink", right - width + 2, base, width, 2);
  write(on, "ink", `${sizeUv} µV`, right - 5, base - height + 5, "right");
  write(on, "ink", `${sizeS} s`, right - 5, base - 7, "right");
}
