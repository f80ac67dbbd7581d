// The annotation signals of EDF+: notes, and the time stamps that place each record.

import { damaged, decodeField, latin1 } from "./edf_header.js";

const MAX_DURATION_S = 60 * 86400;
const SECONDS = String.raw`(?:\d{1,12}(?:[.,]\d*)?|[.,]\d+)`;
// A time-stamped annotation list: an onset, perhaps a duration, then texts.
const LIST = new RegExp(`^([+-]?${SECONDS})(?:\x15(${SECONDS})?)?\x14(.*)`, "s");
// Some writers leave out the zero byte between two lists. A time followed by a text begins one.
const JOINED = new RegExp(`\x14(?=[+-]${SECONDS}(?:\x15(?:${SECONDS})?)?\x14[^\0])`, "g");

export function annotationSignals(header) {
  return header.signals.filter((signal) => signal.isAnnotations && signal.samples);
}

/** The time stamp of each of these whole records (NaN if absent), and their notes. */
export function parseAnnotations(bytes, header) {
  const stampsS = new Float64Array(bytes.length / header.recordBytes).fill(NaN);
  const notes = [];
  annotationSignals(header).forEach((signal, signalIndex) => {
    for (let record = 0; record < stampsS.length; record++) {
      const start = record * header.recordBytes + signal.firstByte;
      const piece = bytes.subarray(start, start + signal.samples * header.sampleBytes);
      const used = piece.subarray(0, piece.findLastIndex(Boolean) + 1);
      (latin1(used).replace(JOINED, "\x14\0").match(/[^\0]+/g) ?? []).forEach((raw, position) => {
        const parts = LIST.exec(raw);
        if (!parts) return;
        const [onsetS, durationS] = [parts[1], parts[2] ?? "0"].map((t) => +t.replace(",", "."));
        const texts = parts[3].split("\x14").map((text) => text && decodeField(text));
        if (signalIndex === 0 && position === 0 && !texts[0]) stampsS[record] = onsetS;
        for (const text of texts) if (text) notes.push({ onsetS, durationS, text });
      });
    }
  });
  return { stampsS, notes };
}

/** Writers round their stamps, often to a millisecond. */
export function stampToleranceS(header) {
  return Math.min(1.5e-3, header.recordS / 2);
}

/** The unbroken run of the records from `first` up to `stop`, which starts at `onsetS`. */
export function stretch(header, onsetS, first, stop) {
  const endS = onsetS + (stop - first) * header.recordS;
  return { onsetS, endS, recordedS: first * header.recordS };
}

/** The unbroken runs of a file, from the true onset of each of its records. */
export function findStretches(file, header, onsetsS) {
  const toleranceS = stampToleranceS(header);
  const jumpsS = onsetsS.subarray(1).map((onsetS, i) => onsetS - onsetsS[i] - header.recordS);
  if (!(jumpsS.every((jumpS) => jumpS >= -toleranceS) && onsetsS.at(-1) <= MAX_DURATION_S)) {
    if (header.discontinuous && onsetsS.length > 1) {
      throw damaged(file, "it has gaps, and its time stamps are missing or out of order");
    }
    return [stretch(header, 0, 0, onsetsS.length)];
  }
  const firsts = [0];
  jumpsS.forEach((jumpS, i) => jumpS > toleranceS && firsts.push(i + 1));
  return firsts.map((first, i) =>
    stretch(header, onsetsS[first], first, firsts[i + 1] ?? onsetsS.length),
  );
}
