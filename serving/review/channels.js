// What channel labels and units mean, by the rules of eegops.recordings.channels.

export const EARS = ["A1", "A2", "M1", "M2"];

const ROWS = ["Fp", "AF", "F", "FT", "FC", "C", "TP", "CP", "P", "PO", "O", "I"];
const PLACES = ["z", 1, 2, 3, 4, 5, 6, 7, 8, 9, 10];
const SCALP = new Set([
  ...ROWS.flatMap((row) => PLACES.map((place) => row + place)),
  ...["T1", "T2", "T7", "T8", "T9", "T10", "Nz"],
]);
const SPELLINGS = new Map([
  ...[...SCALP, ...EARS].map((name) => [name.toUpperCase(), name]),
  ...Object.entries({ T3: "T7", T4: "T8", T5: "P7", T6: "P8", "01": "O1", "02": "O2", "0Z": "Oz" }),
]);
const REFERENCES = new Map(
  Object.entries({ "": "REF", AV: "AVG", AR: "AVG", CAR: "AVG", AVERAGE: "AVG" }),
);
const UV_PER_UNIT = new Map(Object.entries({ nv: 1e-3, uv: 1, mv: 1e3, v: 1e6 }));
const OTHER_SIGNAL = new RegExp(
  "e[ck]g|crc|emg|eog|s[ap]o2|resp|pulse|pleth|photic|status|trig|mark|event|annot|flow|snore|" +
    "(?<![a-z])(hr|mk|vns|dc|ibi|loc|roc|temp|stim?|bursts|suppr|acc|gyro)(?![a-z])",
  "i",
);
const WORDS = /[\p{L}\p{N}]+/gu;

/**
 * A channel for each signal. `name` is canonical, `scalp` says that it names a scalp electrode or
 * a pair, and `eeg` holds for those or, if there are none, for all that may be EEG.
 */
export function describeChannels(signals, recordS) {
  const channels = signals.map((signal, index) => {
    const { label, unit } = signal;
    const { electrode, reference } = parse(label);
    const paired = SPELLINGS.has(reference.toUpperCase()) ? `${electrode}-${reference}` : electrode;
    const own = label.match(WORDS) ? label.split(/\s+/).join(" ") : `#${index + 1}`;
    return {
      signal,
      label,
      name: electrode ? paired : own,
      electrode,
      reference,
      rateHz: Number((signal.samples / recordS).toPrecision(14)),
      uvPerUnit: uvPerUnit(unit) ?? 1,
      unitKnown: uvPerUnit(unit) !== undefined,
      readable: signal.scale !== null && signal.samples > 0,
    };
  });
  // In a numbered bank (C1 to C32 on a BioSemi cap or a grid), C3 is not the electrode C3.
  const banks = channels.filter(({ name }) => /^[A-Z]1[12]$/.test(name)).map(({ name }) => name[0]);
  const banked = (name) =>
    /^[A-Z]\d+$/.test(name) &&
    (banks.includes(name[0]) || ["A", "B", "C"].every((bank) => banks.includes(bank)));
  const scalp = channels.map(({ name }) => onScalp(name) && !banked(name));
  return channels.map((channel, index) => ({
    ...channel,
    scalp: scalp[index],
    eeg: scalp.includes(true) ? scalp[index] : mayBeEeg(channel),
  }));
}

function uvPerUnit(unit) {
  const plain = unit
    .replace(/\s|(?<=\w)\./g, "")
    .toLowerCase()
    .replace(/^(\u00b5|\u03bc|micro)/, "u")
    .replace("milli", "m")
    .replace("nano", "n");
  return UV_PER_UNIT.get(plain.replace(/volts?$/, "v"));
}

function onScalp(name) {
  const ends = name.split("-");
  const known = ends.every((end) => SCALP.has(end) || EARS.includes(end));
  return known && ends.some((end) => SCALP.has(end));
}

function mayBeEeg({ label, signal, unitKnown }) {
  const placeholder = label && !label.match(WORDS);
  if (placeholder || OTHER_SIGNAL.test(label)) return false;
  return !signal.unit || unitKnown || /^.{0,3}v$/i.test(signal.unit) || /EEG/i.test(label);
}

function parse(label) {
  const text = label.toUpperCase().replace(/^[^\p{L}\p{N}_]*(EEG|POL)[\s_:.-]*/u, "");
  const [first, ...rest] = text.match(WORDS) ?? [];
  if (!SPELLINGS.has(first) || OTHER_SIGNAL.test(text)) {
    return { electrode: null, reference: "REF" };
  }
  // MNE numbers a repeated label when it exports: T8-P8-0, T8-P8-1.
  if (/^\d$/.test(rest.at(-1))) rest.pop();
  const reference = rest.filter((word) => word !== "EEG").join("");
  return {
    electrode: SPELLINGS.get(first),
    reference: REFERENCES.get(reference) ?? SPELLINGS.get(reference) ?? reference,
  };
}
