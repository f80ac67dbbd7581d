// The header of an EDF, EDF+ or BDF file, read as eegops.recordings.edf_header reads it.
// The patient field is never decoded.

export const BLOCK_BYTES = 256;
const MAX_CHANNELS = 2048;
const MAX_RECORD_BYTES = 128 * 2 ** 20;
const FIELD_BYTES = {
  label: 16,
  transducer: 80,
  unit: 8,
  physicalMin: 8,
  physicalMax: 8,
  digitalMin: 8,
  digitalMax: 8,
  filters: 80,
  samples: 8,
};
// The micro sign in Shift JIS and in code page 437.
const MICROVOLTS = /^[ \0]*(\x83\xcaV|\xe6V)[ \0]*$/;
const UTF8 = new TextDecoder("utf-8", { fatal: true });

export function damaged(file, cause) {
  return new Error(`${file.name} cannot be read as EDF: ${cause}. Export or copy the file again.`);
}

export async function readBytes(file, start, length) {
  try {
    return new Uint8Array(await file.slice(start, start + length).arrayBuffer());
  } catch {
    throw new Error(`${file.name} cannot be read. If it was moved or changed, open it again.`);
  }
}

/** A string with one character for each byte. */
export function latin1(bytes) {
  let text = "";
  for (const byte of bytes) text += String.fromCharCode(byte);
  return text;
}

/** Text in UTF-8 or else Latin-1, with control characters as spaces. */
export function decodeField(raw) {
  let text;
  try {
    text = UTF8.decode(Uint8Array.from(raw, (character) => character.charCodeAt(0)));
  } catch {
    text = raw;
  }
  return text.replace(/[\x00-\x1f\x7f-\x9f]/g, " ").trim();
}

/** `records` and `statedBytes` are null where the header does not say, as is `startMs`. */
export async function readHeader(file) {
  const head = latin1(await readBytes(file, 0, BLOCK_BYTES));
  if (head.startsWith("\x1f\x8b")) {
    throw new Error(`${file.name} is compressed. Unpack it, and open the EDF file inside.`);
  }
  const signalCount = count(head.slice(252, 256));
  if (head.length < BLOCK_BYTES || !signalCount || signalCount > MAX_CHANNELS) {
    throw damaged(file, "it does not begin with an EDF or BDF header");
  }
  const body = latin1(await readBytes(file, BLOCK_BYTES, BLOCK_BYTES * signalCount));
  if (body.length < BLOCK_BYTES * signalCount) {
    throw damaged(file, `it ends inside the header of its ${signalCount} signals`);
  }
  const sampleBytes = head[0] === "\xff" || head.slice(1, 8) === "BIOSEMI" ? 3 : 2;
  const signals = readSignals(file, body, signalCount, sampleBytes);
  const recordBytes = sampleBytes * signals.reduce((sum, signal) => sum + signal.samples, 0);
  const recordS = number(head.slice(244, 252));
  if (signals.every((signal) => signal.isAnnotations || !signal.samples)) {
    throw damaged(file, "it holds no signal");
  }
  if (!(recordS > 0)) {
    throw damaged(file, "the duration of its data records is not a number of seconds");
  }
  if (recordBytes > MAX_RECORD_BYTES) {
    throw damaged(file, `it claims data records of ${recordBytes} bytes`);
  }
  return {
    signals,
    sampleBytes,
    recordBytes,
    recordS,
    records: count(head.slice(236, 244)),
    statedBytes: count(head.slice(184, 192)),
    discontinuous: /^[EB]DF\+D$/i.test(head.slice(192, 197)),
    startMs: readStart(head),
  };
}

function readSignals(file, body, signalCount, sampleBytes) {
  const fields = Array.from({ length: signalCount }, () => ({}));
  let at = 0;
  for (const [name, width] of Object.entries(FIELD_BYTES)) {
    for (const signal of fields) signal[name] = body.slice(at, (at += width));
  }
  let nextByte = 0;
  return fields.map((raw, index) => {
    const samples = count(raw.samples);
    if (samples === null) {
      throw damaged(file, `the number of samples of signal ${index + 1} is not a count`);
    }
    const label = decodeField(raw.label);
    const firstByte = nextByte;
    nextByte += samples * sampleBytes;
    return {
      label,
      unit: MICROVOLTS.test(raw.unit) ? "µV" : decodeField(raw.unit),
      samples,
      firstByte,
      scale: scale([raw.physicalMin, raw.physicalMax, raw.digitalMin, raw.digitalMax].map(number)),
      isAnnotations: /^[eb]df annotations$/i.test(label),
    };
  });
}

/** A value is `digital * gain + offset`. Null if the ranges are broken. */
function scale(ranges) {
  if (ranges.some((value) => value === null || Math.abs(value) > 1e12)) return null;
  const [physicalMin, physicalMax, digitalMin, digitalMax] = ranges;
  if (Math.abs(digitalMax - digitalMin) < 1 || physicalMin === physicalMax) return null;
  const gain = (physicalMax - physicalMin) / (digitalMax - digitalMin);
  return { gain, offset: physicalMin - gain * digitalMin };
}

function number(raw) {
  const text = raw.replaceAll("\0", " ").replaceAll(",", ".").trim();
  const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : NaN;
  return Number.isFinite(value) ? value : null;
}

function count(raw) {
  const value = number(raw);
  return Number.isInteger(value) && value >= 0 ? value : null;
}

/** EDF has no time zone, so the clock time is held as if it were UTC. */
function readStart(head) {
  const parts = [head.slice(168, 176), head.slice(176, 184)].map((raw) => raw.match(/\d+/g) ?? []);
  if (parts.some((part) => part.length !== 3)) return null;
  const [day, month, shortYear, hour, minute, second] = parts.flat().map(Number);
  let year = shortYear + (shortYear >= 85 ? 1900 : 2000);
  // EDF+ gives the century in the recording field.
  const full = /^Startdate \d\d-[A-Za-z]{3}-((?:19|20|21)\d\d)/.exec(head.slice(88, 168));
  if (full && full[1] % 100 === year % 100) year = Number(full[1]);
  const date = new Date(Date.UTC(year, month - 1, day, hour, minute, second));
  const valid = date.getUTCMonth() === month - 1 && date.getUTCDate() === day;
  return valid && minute < 60 && second < 60 ? date.getTime() : null;
}
