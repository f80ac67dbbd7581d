// The signal of one screen, in its montage and filtered. A view is what names it:
// `{ recording, montage, startS, spanS, filters }`.

import { call } from "./service.js";

/** For each row, a `{ startS, rateHz, values, recordedHz }` in µV for each segment in the view. */
export async function loadPage(view, pixels) {
  const bytes = await call("page", { ...viewRequest(view), pixels }, "arraybuffer");
  let at = 4 + new DataView(bytes).getUint32(0, true);
  const layout = JSON.parse(new TextDecoder().decode(bytes.slice(4, at)));
  return layout.map((pieces) =>
    pieces.map(([startS, rateHz, count, recordedHz]) => {
      at += 4 * count;
      return { startS, rateHz, recordedHz, values: new Float32Array(bytes, at - 4 * count, count) };
    }),
  );
}

/** The height and the strongest frequency of one row over the view, from all its samples. */
export function measure(view, row) {
  return call("measure", { ...viewRequest(view), row });
}

/** The value of one row at a time, which a long page is too coarse to hold. */
export async function sample(view, row, timeS) {
  return (await call("sample", { ...viewRequest(view), row, time_s: timeS })).value;
}

function viewRequest({ recording, montage, startS, spanS, filters }) {
  return {
    recording: recording.key,
    montage: montage.title,
    text: montage.text ?? null,
    start_s: startS,
    span_s: spanS,
    high_pass_hz: filters.highPassHz,
    low_pass_hz: filters.lowPassHz,
    notch_hz: filters.notchHz,
  };
}
