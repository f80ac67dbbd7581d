// Times as text, and where to put them on an axis.

const STEPS_S = [0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400];

/** Seconds from the start of the recording, as h:mm:ss. */
export function elapsed(seconds, decimals = 0) {
  const scale = 10 ** decimals;
  const total = Math.floor(Math.abs(seconds) * scale + 1e-6) / scale;
  const minutes = String(Math.floor(total / 60) % 60).padStart(2, "0");
  const rest = (total % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${seconds < 0 ? "−" : ""}${Math.floor(total / 3600)}:${minutes}:${rest}`;
}

export function dateTime(ms) {
  return new Date(Math.floor(ms)).toISOString().slice(0, 19).replace("T", " ");
}

/** About `most` round times, or fewer, between two times. */
export function ticksS(fromS, toS, most) {
  const leastS = (toS - fromS) / Math.max(most, 1);
  const stepS = STEPS_S.find((step) => step >= leastS) ?? Math.ceil(leastS / 86400) * 86400;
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
