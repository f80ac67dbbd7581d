// One open recording: its review, and which part of it is shown, and how.

import { montages } from "./montage.js";
import { Review, SHORTEST_S } from "./review.js";
import { clamp } from "./times.js";

// The part of a page that comes before the time that a reviewer jumps to.
const LEAD = 0.25;

export class Session {
  review = new Review();
  detection = null;
  /** An event as it is being dragged. */
  draft = null;
  startS = 0;
  spanS;
  uvPerMm;
  filters;
  rows;

  constructor(recording) {
    this.recording = recording;
    this.montages = montages(recording.channels);
  }

  moveTo(startS) {
    this.startS = clamp(startS, 0, this.recording.endS - this.spanS);
  }

  moveBy(seconds) {
    this.moveTo(this.startS + seconds);
  }

  /** Zoom around the selected event's onset if it is on screen, or else around the middle. */
  zoomTo(spanS) {
    const oldS = this.spanS ?? spanS;
    const at = (this.review.selected?.onsetS - this.startS) / oldS;
    this.spanS = spanS;
    this.moveBy((at >= 0 && at <= 1 ? at : 0.5) * (oldS - spanS));
  }

  showTime(timeS) {
    const startS = timeS - this.spanS * LEAD;
    this.moveTo(this.spanS < 5 ? startS : Math.round(startS));
  }

  showEvent(event) {
    if (!event) return;
    this.review.select(event);
    this.showTime(event.onsetS);
  }

  /** Bring the selected event on screen, so that none is changed unseen. */
  reveal() {
    const { selected } = this.review;
    if (selected && !this.#onScreen(selected)) this.showEvent(selected);
  }

  /** Go to the next (1) or previous (-1) event, from the selected one or else from the page. */
  step(direction) {
    const { events, selected } = this.review;
    if (selected && this.#onScreen(selected)) {
      this.showEvent(events[events.indexOf(selected) + direction]);
    } else if (direction > 0) {
      this.showEvent(events.find(({ onsetS }) => onsetS >= this.startS));
    } else {
      this.showEvent(events.findLast(({ onsetS }) => onsetS < this.startS));
    }
  }

  decide(status) {
    this.review.update({ status });
    this.reveal();
  }

  /** Add an event over the middle half of the page. */
  addEvent() {
    const middleS = this.startS + this.spanS / 2;
    const { onsetS, endS } = this.recording.stretchNear(middleS);
    const fromS = clamp(middleS - this.spanS / 4, onsetS, endS - this.spanS / 2);
    this.review.add(fromS, Math.min(fromS + this.spanS / 2, endS));
    this.reveal();
  }

  /** Give the selected event new times, which accepts it. Returns what is wrong, or "". */
  adjust(onsetS, endS) {
    if (!(endS - onsetS >= SHORTEST_S - 1e-9)) {
      return `Give two numbers of seconds, with the end at least ${SHORTEST_S} s after the onset.`;
    }
    const within = this.recording.stretchNear((onsetS + endS) / 2);
    // The fields hold hundredths of a second, so they may round past the recording's edge.
    if (onsetS < within.onsetS - 0.01 || endS > within.endS + 0.01) {
      const [from, to] = [within.onsetS, within.endS].map((s) => `${s.toFixed(2)} s`);
      return `Keep the event within the signal, which runs from ${from} to ${to}.`;
    }
    const times = { onsetS: Math.max(onsetS, within.onsetS), endS: Math.min(endS, within.endS) };
    this.review.update({ ...times, status: "accepted" });
    return "";
  }

  #onScreen({ onsetS, endS }) {
    return endS >= this.startS && onsetS <= this.startS + this.spanS;
  }
}
