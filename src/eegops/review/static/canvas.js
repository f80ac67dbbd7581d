// What the timeline and the traces both draw with. Colours come from the stylesheet.

const style = getComputedStyle(document.documentElement);
const colours = {};

export const GUTTER = 116;

export function colour(name) {
  return (colours[name] ||= style.getPropertyValue(`--${name}`));
}

/**
 * Clear a canvas for drawing in CSS pixels. `x` places a time, with `fromS` at 0. Names go in the
 * `gutter`, left of 0. A canvas that is not on screen needs a `width`, a `height` and a `scale`.
 */
export function surface(canvas, fromS, toS, layout = {}) {
  const { gutter = 0, height = canvas.clientHeight, scale = devicePixelRatio } = layout;
  const width = Math.max((layout.width ?? canvas.clientWidth) - gutter, 1);
  const size = { width: Math.round((gutter + width) * scale), height: Math.round(height * scale) };
  if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
  const pen = canvas.getContext("2d");
  pen.reset();
  pen.scale(scale, scale);
  pen.translate(gutter, 0);
  pen.font = `11px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  const x = (timeS) => ((timeS - fromS) / (toS - fromS)) * width;
  // On screen, a trace is one pixel of the device wide, which is sharpest and quickest.
  const { lineWidth = 1 / Math.ceil(scale / 2) / scale } = layout;
  return { pen, width, height, scale, lineWidth, gutter, fromS, toS, x };
}

export function box({ pen }, name, left, top, width, height, opacity = 1) {
  pen.globalAlpha = opacity;
  pen.fillStyle = colour(name);
  pen.fillRect(Math.round(left), Math.round(top), Math.round(width), Math.round(height));
  pen.globalAlpha = 1;
}

export function write({ pen }, name, text, left, middle, align = "left") {
  pen.fillStyle = colour(name);
  pen.textAlign = align;
  pen.fillText(text, left, middle);
}

/** Shade the times at which nothing was recorded. */
export function drawGaps(on, segments, top, bottom) {
  segments.forEach(({ endS }, index) => {
    const left = Math.max(on.x(endS), 0);
    const right = Math.min(on.x(segments[index + 1]?.onsetS ?? Infinity), on.width);
    if (right <= left) return;
    box(on, "gap", left, top, Math.max(right - left, 1), bottom - top);
    if (right - left < 90) return;
    write(on, "muted", "not recorded", (left + right) / 2, (top + bottom) / 2, "center");
  });
}

/** The probability and its threshold. A pixel shows its highest value, so no peak is lost. */
export function drawProbability(on, { trace, threshold }, top, bottom) {
  const { time_s: timesS, probability } = trace;
  if (threshold === null) return; // another program's events come with no probability
  const halfS = timesS.length > 1 ? (timesS[1] - timesS[0]) / 2 : 0.5;
  const peaks = new Float32Array(Math.ceil(on.width)).fill(-1);
  const end = countBefore(timesS, on.toS + halfS);
  for (let i = countBefore(timesS, on.fromS - halfS); i < end; i++) {
    const stop = Math.min(on.x(timesS[i] + halfS), peaks.length);
    for (let at = Math.max(Math.floor(on.x(timesS[i] - halfS)), 0); at < stop; at++) {
      peaks[at] = Math.max(peaks[at], probability[i]);
    }
  }
  const y = (value) => Math.round(bottom - 1 - value * (bottom - 1 - top));
  for (let at = 0, next; at < peaks.length; at = next) {
    const peak = peaks[at];
    for (next = at + 1; peaks[next] === peak; ) next++;
    const name = peak >= threshold ? "probability-high" : "probability";
    if (peak >= 0) box(on, name, at, y(peak), next - at, bottom - y(peak));
  }
  on.pen.fillStyle = colour("muted");
  for (let at = 0; at < on.width; at += 8) on.pen.fillRect(at, y(threshold), 4, 1);
}

function countBefore(sorted, limit) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The time under a pointer, on a canvas that runs from `fromS` to `toS`. */
export function timeAt(pointer, canvas, fromS, toS, gutter = 0) {
  const { left, width } = canvas.getBoundingClientRect();
  return fromS + ((pointer.clientX - left - gutter) / (width - gutter)) * (toS - fromS);
}
