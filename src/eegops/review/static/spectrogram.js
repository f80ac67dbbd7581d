// The power of each hemisphere along the whole recording, on one scale of colour.

import { write } from "./canvas.js";

// From little power to much. Their lightness rises, so they also read in grey print.
const STOPS = [
  [12, 10, 52],
  [58, 60, 140],
  [38, 130, 142],
  [96, 200, 98],
  [253, 231, 37],
];
const PALETTE = Array.from({ length: 256 }, (_, level) => {
  const at = (Math.max(level - 1, 0) / 254) * (STOPS.length - 1);
  const first = Math.min(Math.floor(at), STOPS.length - 2);
  const mixed = STOPS[first].map((low, i) => low + (STOPS[first + 1][i] - low) * (at - first));
  return [...mixed, level ? 255 : 0];
});

/** A `{ side, highestHz, picture }` for each side that the server gives. */
export function spectrogramStrips({ bands, highest_hz: highestHz, sides }) {
  return Object.entries(sides).map(([side, base64]) => {
    const levels = atob(base64);
    const image = new ImageData(levels.length / bands, bands);
    for (let i = 0; i < levels.length; i++) {
      const [column, row] = [Math.floor(i / bands), bands - 1 - (i % bands)];
      image.data.set(PALETTE[levels.charCodeAt(i)], 4 * (row * image.width + column));
    }
    const picture = new OffscreenCanvas(image.width, image.height);
    picture.getContext("2d").putImageData(image, 0, 0);
    return { side, highestHz, picture };
  });
}

/** `strips` is null while the server is still at work. */
export function drawSpectrogram(on, strips, top, bottom) {
  if (!strips) return write(on, "muted", "Computing the spectrogram…", 8, (top + bottom) / 2);
  const height = Math.floor((bottom - top) / strips.length);
  strips.forEach(({ side, highestHz, picture }, index) => {
    const y = top + index * height;
    on.pen.drawImage(picture, 0, y, on.width, height - 1);
    write(on, side === "all" ? "ink" : side, side, 12 - on.gutter, y + height / 2);
    write(on, "muted", `${highestHz} Hz`, -4, y + 7, "right");
    write(on, "muted", "0", -4, y + height - 7, "right");
  });
}
