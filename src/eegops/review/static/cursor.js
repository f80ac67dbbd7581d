// What lies under the pointer, and what a drag with Shift measures: time, µV and Hz.

import { timeAt } from "./canvas.js";
import { byId } from "./dom.js";
import { measure, sample } from "./page.js";
import { clamp, elapsed, pause } from "./times.js";

const REST_S = 0.06;
const [canvas, ruler, readout] = ["traces", "ruler", "readout"].map(byId);
let page = null;
let lanes = [];
let moves = 0;
/** `{ row, fromS, toS }`, with `dragging` until the button is let go. */
let measured = null;

/** A measurement belongs to the page on which it was made. */
export function drawCursor(drawn, itsLanes) {
  if (drawn !== page || String(itsLanes.map(middle)) !== String(lanes.map(middle))) clear();
  [page, lanes] = [drawn, itsLanes];
}

export function listenToCursor() {
  canvas.addEventListener("pointerdown", (pointer) => {
    clear();
    if (pointer.button !== 0 || !pointer.shiftKey || !page) return;
    canvas.setPointerCapture(pointer.pointerId);
    const timeS = timeUnder(pointer);
    measured = { row: rowUnder(pointer), fromS: timeS, toS: timeS, dragging: true };
  });
  canvas.addEventListener("pointermove", (pointer) => {
    if (measured?.dragging) showRuler(Object.assign(measured, { toS: timeUnder(pointer) }));
    else if (!measured && page) showValue(pointer);
  });
  canvas.addEventListener("pointerup", () => measured?.dragging && finish(measured));
  canvas.addEventListener("pointerleave", () => measured || clear());
  document.addEventListener("keydown", ({ key }) => key === "Escape" && clear());
}

function middle(lane) {
  return lane.middle;
}

function clear() {
  moves++;
  measured = null;
  ruler.hidden = readout.hidden = true;
}

function timeUnder(pointer) {
  const endS = page.startS + page.spanS;
  return clamp(timeAt(pointer, canvas, page.startS, endS), page.startS, endS);
}

function rowUnder({ clientY }) {
  const y = clientY - canvas.getBoundingClientRect().top;
  const distances = lanes.map((lane) => Math.abs(lane.middle - y));
  return distances.indexOf(Math.min(...distances));
}

function xOf(timeS) {
  return ((timeS - page.startS) / page.spanS) * canvas.clientWidth;
}

/** A row that is no EEG may be in any unit. */
function amount(value, row) {
  if (page.montage.rows[row].fitted) return String(Number(value.toPrecision(4)));
  return `${value.toFixed(Math.abs(value) < 10 ? 1 : 0).replace("-", "−")} µV`;
}

/** A long page holds only each pixel's extremes, so the server is asked once the pointer rests. */
async function showValue(pointer) {
  const [row, underS] = [rowUnder(pointer), timeUnder(pointer)];
  const timeS = Math.floor(underS * 100) / 100;
  const show = (value) =>
    say(row, underS, [elapsed(timeS, 2), ...(value === null ? [] : [amount(value, row)])]);
  const place = ({ startS, rateHz }) => Math.round((timeS - startS) * rateHz);
  const piece = page.pieces[row].find((one) => one.values[place(one)] !== undefined);
  const isCoarse = piece && piece.rateHz !== piece.recordedHz;
  show(piece && !isCoarse ? piece.values[place(piece)] : null);
  const move = ++moves;
  if (!isCoarse) return;
  await pause(REST_S);
  const value = move === moves ? await sample(page, row, timeS).catch(() => null) : null;
  if (move === moves) show(value);
}

function showRuler({ row, fromS, toS }, more = []) {
  const [{ middle: y, height }, spanS] = [lanes[row], Math.abs(toS - fromS)];
  ruler.hidden = false;
  Object.assign(ruler.style, {
    left: `${xOf(Math.min(fromS, toS))}px`,
    width: `${xOf(page.startS + spanS)}px`,
    top: `${y - height / 2}px`,
    height: `${height}px`,
  });
  const asWave = spanS > 0 && spanS < 1 ? ` (${(1 / spanS).toFixed(1)} Hz as one wave)` : "";
  say(row, Math.min(fromS, toS), [`${spanS.toFixed(2)} s${asWave}`, ...more]);
}

async function finish(one) {
  one.dragging = false;
  const [startS, spanS] = [Math.min(one.fromS, one.toS), Math.abs(one.toS - one.fromS)];
  if (!spanS) return clear();
  const reply = await measure({ ...page, startS, spanS }, one.row).catch((error) => error);
  if (one !== measured) return;
  const words = reply.message ? [reply.message] : [];
  if (typeof reply.height === "number") words.push(`${amount(reply.height, one.row)} peak to peak`);
  if (reply.strongest_hz) words.push(`strongest at ${reply.strongest_hz.toFixed(1)} Hz`);
  showRuler(one, words);
}

/** Above the row, where it hides none of what is being measured. */
function say(row, timeS, words) {
  readout.textContent = [page.montage.rows[row].title, ...words].join(" · ");
  readout.hidden = false;
  const { middle: y, height } = lanes[row];
  readout.style.left = `${clamp(xOf(timeS), 0, canvas.clientWidth - readout.offsetWidth)}px`;
  readout.style.top = `${Math.max(y - height / 2 - readout.offsetHeight - 2, 0)}px`;
}
