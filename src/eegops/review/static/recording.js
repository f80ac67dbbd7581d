// A recording that the server has open. Files, montages and filters are all the server's work.

import { call } from "./service.js";

export async function openRecording(key, name) {
  const facts = await call("facts", { recording: key });
  const segments = facts.stretches.map(([onsetS, endS]) => ({ onsetS, endS }));
  const distanceS = ({ onsetS, endS }, timeS) => Math.max(onsetS - timeS, timeS - endS);
  return {
    key,
    name: facts.name ?? name,
    channels: facts.channels,
    segments,
    endS: segments.at(-1).endS,
    // A header's time has no zone, so it is shown as it stands.
    startMs: facts.start && Date.parse(`${facts.start.slice(0, 23)}Z`),
    annotations: facts.annotations.map(({ onset_s: onsetS, duration_s: durationS, text }) => ({
      onsetS,
      durationS,
      text,
    })),
    montages: facts.montages,
    typicalUv: facts.typical_uv,
    contents: facts.contents,
    source: facts.source,
    warnings: facts.warnings,
    segmentNear: (timeS) =>
      segments.reduce((best, s) => (distanceS(s, timeS) < distanceS(best, timeS) ? s : best)),
  };
}
