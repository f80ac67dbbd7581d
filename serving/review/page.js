// The signal of one screen: read, put into its montage and filtered.

import { applyFilters, settlingS } from "./filters.js";

export function isReadable(row) {
  return row.terms.every(([channel]) => channel.readable);
}

/** For each row, a `{ startS, rateHz, values }` in µV for each stretch between the two times. */
export async function loadPage(recording, rows, fromS, toS, filters) {
  const channels = [...new Set(rows.filter(isReadable).flatMap((r) => r.terms.map(([c]) => c)))];
  const page = rows.map(() => []);
  for (const stretch of recording.stretches) {
    if (stretch.endS <= fromS || stretch.onsetS >= toS) continue;
    const read = await recording.read(channels, stretch, fromS - settlingS(filters), toS);
    rows.forEach((row, index) => {
      if (!isReadable(row)) return;
      const piece = sum(row.terms.map(([c, weight]) => [read[channels.indexOf(c)], weight]));
      if (!row.fitted) applyFilters(piece, filters);
      const lead = Math.max(Math.floor((fromS - piece.startS) * piece.rateHz), 0);
      page[index].push({
        startS: piece.startS + lead / piece.rateHz,
        rateHz: piece.rateHz,
        values: piece.values.subarray(lead),
      });
    });
  }
  return page;
}

/** The weighted sum at the highest of the rates. Slower channels are interpolated. */
function sum(terms) {
  const [fastest] = terms.reduce((best, term) => (term[0].rateHz > best[0].rateHz ? term : best));
  const total = new Float64Array(fastest.values.length);
  for (const [{ startS, rateHz, values }, weight] of terms) {
    if (rateHz === fastest.rateHz) {
      for (let i = 0; i < total.length; i++) total[i] += weight * values[i];
      continue;
    }
    const last = values.length - 1;
    for (let i = 0; i < total.length; i++) {
      const at = (fastest.startS + i / fastest.rateHz - startS) * rateHz;
      const before = Math.min(Math.max(Math.floor(at), 0), last);
      const step = values[Math.min(before + 1, last)] - values[before];
      total[i] += weight * (values[before] + step * Math.max(at - before, 0));
    }
  }
  return { startS: fastest.startS, rateHz: fastest.rateHz, values: total };
}
