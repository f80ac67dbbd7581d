// Display filters, causal like those of an EEG machine. They never reach the model.

const NOTCH_Q = 8;

/** How much signal the filters need before a page, to have settled when it begins. */
export function settlingS({ highPassHz }) {
  return Math.max(1, highPassHz ? 5 / (2 * Math.PI * highPassHz) : 0);
}

/** Filter in place. A frequency of 0, or one that the rate cannot hold, is left out. */
export function applyFilters({ values, rateHz }, { highPassHz, lowPassHz, notchHz }) {
  for (const [design, hz] of [[highPass, highPassHz], [lowPass, lowPassHz], [notch, notchHz]]) {
    if (hz > 0 && hz < rateHz / 2) run(values, design(Math.tan((Math.PI * hz) / rateHz)));
  }
}

// Each design takes the prewarped frequency, and gives [b0, b1, b2, a0, a1, a2].
function highPass(k) {
  return [1, -1, 0, k + 1, k - 1, 0];
}

function lowPass(k) {
  return [k * k, 2 * k * k, k * k, ...poles(k, Math.SQRT1_2)];
}

function notch(k) {
  return [1 + k * k, 2 * (k * k - 1), 1 + k * k, ...poles(k, NOTCH_Q)];
}

function poles(k, q) {
  return [1 + k / q + k * k, 2 * (k * k - 1), 1 - k / q + k * k];
}

function run(values, coefficients) {
  const [b0, b1, b2, , a1, a2] = coefficients.map((value) => value / coefficients[3]);
  // Start as if the first value had always been there, so that an offset leaves no transient.
  let x1 = values[0];
  let y1 = (x1 * (b0 + b1 + b2)) / (1 + a1 + a2);
  let [x2, y2] = [x1, y1];
  for (let i = 0; i < values.length; i++) {
    const y = b0 * values[i] + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2;
    x2 = x1;
    x1 = values[i];
    y2 = y1;
    values[i] = y1 = y;
  }
}
