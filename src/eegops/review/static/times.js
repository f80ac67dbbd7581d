// Times as text, and where to put them on an axis.

const STEPS_S = [0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400];
const DAY_S = 86400;
const NEAR_S = 900;
// A comma before three digits may mark thousands, so it is not taken for a decimal one.
const TYPED_TIME = /^(clock\s*)?(\d+(?::[0-5]\d){0,2}(?:,\d\d?|\.\d*)?)\s*s?$/i;

/** Seconds from the start of the recording, as h:mm:ss. */
export function elapsed(seconds, decimals = 0) {
  const scale = 10 ** decimals;
  const total = Math.floor(Math.abs(seconds) * scale + 1e-6) / scale;
  const minutes = String(Math.floor(total / 60) % 60).padStart(2, "0");
  const rest = (total % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${seconds < 0 ? "−" : ""}${Math.floor(total / 3600)}:${minutes}:${rest}`;
}

export function spanText([fromS, toS]) {
  return `${elapsed(fromS, 1)}–${elapsed(toS, 1)}`.replace(/\.0\b/g, "");
}

/**
 * The time that a reader has typed, as seconds, m:ss, h:mm:ss or clock time. Where it could be
 * either of the last two in this recording, it is the one near `nearS`.
 */
export function parseTime(typed, { startMs, endS }, nearS) {
  const [, isClock, digits] = TYPED_TIME.exec(typed.trim()) ?? [];
  if (!digits) throw new Error("Give seconds, h:mm:ss, or a clock time such as clock 14:05:30.");
  const parts = digits.replace(",", ".").split(":").map(Number);
  const inSeconds = (numbers) => numbers.reduce((sum, number) => sum * 60 + number);
  if (parts.length === 1 && !isClock) return parts[0];
  const times = isClock ? [] : [inSeconds(parts)];
  if (startMs !== null && parts[0] < 24) {
    const firstS = inSeconds([...parts, 0, 0].slice(0, 3)) - ((startMs / 1000) % DAY_S);
    for (let timeS = firstS - DAY_S; timeS <= endS + 1; timeS += DAY_S) times.push(timeS);
  }
  const inside = [...new Set(times.map(hundredths))].filter((s) => s >= 0 && s <= endS + 0.01);
  const near = inside.length > 1 ? inside.filter((s) => Math.abs(s - nearS) < NEAR_S) : inside;
  if (near.length === 1) return near[0];
  if (!inside.length) throw new Error(`This recording has no time ${typed.trim()}.`);
  throw new Error(`That could be ${inside.join(" s or ")} s from the start. Give the seconds.`);
}

export function dateTime(ms) {
  return new Date(Math.floor(ms)).toISOString().slice(0, 19).replace("T", " ");
}

/** About `most` round times, or fewer, between two times. */
export function ticksS(fromS, toS, most) {
  const leastS = (toS - fromS) / Math.max(most, 1);
  const stepS = STEPS_S.find((step) => step >= leastS) ?? Math.ceil(leastS / DAY_S) * DAY_S;
  const first = Math.ceil(fromS / stepS);
  return Array.from({ length: Math.floor(toS / stepS) - first + 1 }, (_, i) => (first + i) * stepS);
}

export function clamp(value, least, most) {
  return Math.max(least, Math.min(value, most));
}

export function hundredths(seconds) {
  return Math.round(seconds * 100) / 100;
}

/** A share as a percentage, which is 0 or 100 only if that is exact. */
export function percent(share) {
  return `${share > 0 && share < 1 ? clamp(Math.round(share * 100), 1, 99) : share * 100}%`;
}

/** A moment in the reader's own time zone. */
export function localTime(iso) {
  const moment = new Date(iso);
  return dateTime(moment - moment.getTimezoneOffset() * 60_000).slice(0, 16);
}

export function pause(seconds) {
  return new Promise((resolve) => setTimeout(resolve, seconds * 1000));
}
