// Sets of time, as sorted [startS, endS] pairs that do not touch.

// Times are stored in hundredths of a second, so anything shorter is left over from rounding.
const SLIVER_S = 0.011;

export function spanOf({ onsetS, endS }) {
  return [onsetS, endS];
}

export function overlap(first, second) {
  return first[0] < second[1] && second[0] < first[1];
}

export function totalS(spans) {
  return spans.reduce((sum, [startS, endS]) => sum + endS - startS, 0);
}

export function joined(spans) {
  const merged = [];
  for (const [startS, endS] of spans.toSorted((a, b) => a[0] - b[0])) {
    const last = merged.at(-1);
    if (last && startS <= last[1] + SLIVER_S) last[1] = Math.max(last[1], endS);
    else merged.push([startS, endS]);
  }
  return merged;
}

export function without(spans, holes) {
  const [kept, sorted] = [[], joined(holes)];
  for (let [startS, endS] of joined(spans)) {
    for (const hole of sorted) {
      if (!overlap(hole, [startS, endS])) continue;
      kept.push([startS, hole[0]]);
      startS = hole[1];
    }
    kept.push([startS, endS]);
  }
  return kept.filter(([startS, endS]) => endS - startS > SLIVER_S);
}
