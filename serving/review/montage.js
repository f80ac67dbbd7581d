// Montages: the rows on screen as sums of channels, by the rules of eegops.recordings.montage.
// A row's `terms` are [channel, weight] pairs. Rows of one `group` are drawn together.

import { EARS } from "./channels.js";

const CHAINS = [
  ["Fp1", "F7", "T7", "P7", "O1"],
  ["Fp1", "F3", "C3", "P3", "O1"],
  ["Fp2", "F4", "C4", "P4", "O2"],
  ["Fp2", "F8", "T8", "P8", "O2"],
  ["Fz", "Cz", "Pz"],
];
const ELECTRODES = "Fp1 F3 C3 P3 O1 F7 T7 P7 Fz Cz Pz Fp2 F4 C4 P4 O2 F8 T8 P8".split(" ");

/** The montages that these channels allow, each `{ title, rows }`, the standard one first. */
export function montages(channels) {
  const groups = referential(channels);
  const heart = channels.filter(({ label }) => /e[ck]g/i.test(label)).slice(0, 1).map(ownRow);
  const derived = [
    { title: "Double banana", rows: doubleBanana(channels, groups) },
    { title: "Average", rows: average(groups) },
  ];
  return [
    ...derived.filter(({ rows }) => rows.length).map((m) => ({ ...m, rows: m.rows.concat(heart) })),
    { title: "As recorded", rows: channels.map(ownRow) },
  ];
}

/** Whether a row shows any of the channels that a model names, whatever the model's montage. */
export function showsAny(row, names, channels) {
  const ends = (name) => name.replace(/-Avg$/, "").split("-");
  const mine = ends(row.name);
  return names.some((given) => {
    const position = /^#(\d+)$/.exec(given);
    const name = position ? channels.filter(({ eeg }) => eeg)[position[1] - 1]?.name : given;
    if (!name || name === row.name || !row.side) return name === row.name;
    const shared = ends(name).filter((end) => mine.includes(end)).length;
    return shared >= (row.bipolar ? ends(name).length : 1);
  });
}

function doubleBanana(channels, groups) {
  return CHAINS.flatMap((chain, group) =>
    chain.slice(1).flatMap((second, i) => {
      const terms = pairTerms(chain[i], second, channels, groups);
      if (!terms) return [];
      const name = `${chain[i]}-${second}`;
      return { name, title: name, terms, group, side: sideOf(second), bipolar: true };
    }),
  );
}

function pairTerms(first, second, channels, groups) {
  for (const [name, sign] of [[`${first}-${second}`, 1], [`${second}-${first}`, -1]]) {
    const channel = channels.find((one) => one.name === name);
    if (channel) return [[channel, sign]];
  }
  const group = groups.find((one) => one.has(first) && one.has(second));
  return group && [...weighted(group.get(first), 1), ...weighted(group.get(second), -1)];
}

function average(groups) {
  // One broken channel would otherwise take every row with it.
  const usable = (group) => ELECTRODES.filter((e) => group.get(e)?.every((c) => c.readable));
  const group = groups.reduce((best, one) => (usable(one).length > usable(best).length ? one : best));
  const electrodes = usable(group);
  if (electrodes.length < 2) return [];
  const mean = weighted(electrodes.flatMap((e) => group.get(e)), -1 / electrodes.length);
  return electrodes.map((electrode) => {
    const [name, side] = [`${electrode}-Avg`, sideOf(electrode)];
    const terms = [...weighted(group.get(electrode), 1), ...mean];
    return { name, title: name, terms, group: side, side };
  });
}

function ownRow(channel) {
  const { name, label, electrode, reference, scalp, eeg } = channel;
  return {
    name,
    title: label || name,
    terms: [[channel, 1]],
    group: "own",
    side: scalp ? sideOf(electrode) : null,
    bipolar: name.includes("-") && !EARS.includes(reference),
    // A pulse or an ECG would leave its row at the gain that suits EEG.
    fitted: !eeg && !electrode,
  };
}

/** For each reference, a map from electrode to its channel (none for the reference itself). */
function referential(channels) {
  const scalp = channels.filter((channel) => channel.scalp);
  const seconds = [...new Set(scalp.map(({ name }) => name))].map((name) => name.split("-")[1]);
  const groups = new Map([["REF", new Map()]]);
  for (const channel of scalp) {
    const [electrode, second] = channel.name.split("-");
    // A scalp electrode is a reference if most channels end in it, and more than a chain's two.
    const sharing = seconds.filter((one) => one === second).length;
    if (second && !EARS.includes(second) && sharing <= Math.max(2, seconds.length / 2)) continue;
    const key = second ?? channel.reference;
    if (!groups.has(key)) groups.set(key, new Map(second ? [[second, []]] : []));
    if (!groups.get(key).has(electrode)) groups.get(key).set(electrode, [channel]);
  }
  return [...groups.values()];
}

function weighted(channels, weight) {
  return channels.map((channel) => [channel, weight]);
}

function sideOf(electrode) {
  if (electrode.endsWith("z")) return "midline";
  return electrode.at(-1) % 2 ? "left" : "right";
}
