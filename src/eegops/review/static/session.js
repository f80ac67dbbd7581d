// One open recording: its review, and which part of it is shown, and how.

import { Review, SHORTEST_S } from "./review.js";
import { spanOf, totalS } from "./spans.js";
import { clamp, hundredths } from "./times.js";

// The part of a page that comes before the time that a reviewer jumps to.
const LEAD = 0.25;
// On a longer page, a seizure is too easily missed for the page to count as read.
export const LONGEST_READ_S = 30;

export class Session {
  detection = null;
  spectrogram = null;
  /** Under `--run`, what the run got wrong here: a `RecordingErrors`. */
  run = null;
  /** An event as it is being dragged. */
  draft = null;
  /** The page that is on screen, which may lag behind `startS`. */
  drawn = null;
  /** Whether the reader has chosen where to be. */
  placed = false;
  closed = false;
  startS = 0;
  spanS;
  uvPerMm;
  /** The gain, if the reader chose one for this recording. */
  chosenGain = null;
  filters;
  montage;

  constructor(recording, montages, model, save) {
    this.recording = recording;
    this.montages = montages;
    this.model = model;
    this.review = new Review(recording.labels, save);
  }

  /** The share of the recorded time that was read or decided. */
  get readShare() {
    const recorded = this.recording.segments.map(spanOf);
    return 1 - totalS(this.review.unread(recorded)) / totalS(recorded);
  }

  get pageSpan() {
    const endS = Math.min(this.startS + this.spanS, this.recording.endS);
    return [hundredths(this.startS), hundredths(endS)];
  }

  moveTo(startS) {
    const before = this.startS;
    this.startS = clamp(startS, 0, this.recording.endS - this.spanS);
    this.placed ||= this.startS !== before;
  }

  /** Turn the page. The one that is left counts as `read` only if it has been on screen. */
  turn(read) {
    const seen = this.drawn?.startS === this.startS && this.drawn.spanS === this.spanS;
    if (read && seen && this.spanS <= LONGEST_READ_S) this.review.markRead(this.pageSpan, false);
    this.moveBy(this.spanS);
  }

  /** Go to the first event that waits for a decision, unless the reader is at work elsewhere. */
  goToWork() {
    const { review } = this;
    if (this.run?.current) {
      review.select(review.selected ?? this.run.eventOf(this.run.current, review.events));
    } else if (this.placed) {
      review.select(review.selected ?? review.events.find((event) => this.#onScreen(event)));
    } else if (!review.canUndo) {
      this.showEvent(review.thatAre("unreviewed")[0] ?? review.events[0] ?? review.candidates[0]);
      this.placed = false;
    }
  }

  /** Go to the next time that nobody has read, or round to the first. */
  goToUnread() {
    const unread = this.review.unread(this.recording.segments.map(spanOf));
    const [startS] = unread.find(([fromS]) => fromS > this.startS + 0.02) ?? unread[0] ?? [];
    if (startS !== undefined) this.moveTo(startS);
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

  /** Go to one of the run's errors, and select its event if that is on show. */
  showError(error) {
    this.run.current = error;
    this.review.select(this.run.eventOf(error, this.review.events));
    this.showTime(error.onsetS);
  }

  /** Bring the selected event on screen, so that none is changed unseen. */
  reveal() {
    const { selected } = this.review;
    if (selected && !this.#onScreen(selected)) this.showEvent(selected);
  }

  /** Go to the next (1) or previous (-1) event, from the selected one or else from the page. */
  step(direction) {
    const { events, selected } = this.review;
    if (selected && !selected.candidate && this.#onScreen(selected)) {
      this.showEvent(events[events.indexOf(selected) + direction]);
    } else if (direction > 0) {
      this.showEvent(events.find(({ onsetS }) => onsetS >= this.startS));
    } else {
      this.showEvent(events.findLast(({ onsetS }) => onsetS < this.startS));
    }
  }

  /** Go to the next best candidate, or round to the best. */
  nextCandidate() {
    const { candidates, selected } = this.review;
    this.showEvent(candidates[candidates.indexOf(selected) + 1] ?? candidates[0]);
  }

  decide(status) {
    this.review.update({ status });
    this.reveal();
  }

  /** Only an event that a reader added can go. The others are rejected. */
  removeEvent() {
    if (this.review.selected?.origin === "reader") this.decide("removed");
  }

  /** Add an event over the middle half of the page. */
  addEvent() {
    const middleS = this.startS + this.spanS / 2;
    const { onsetS, endS } = this.recording.segmentNear(middleS);
    const fromS = clamp(middleS - this.spanS / 4, onsetS, endS - this.spanS / 2);
    const toS = Math.min(fromS + this.spanS / 2, endS);
    if (toS - fromS < SHORTEST_S) throw new Error(`A seizure lasts ${SHORTEST_S} s or more.`);
    this.review.add(hundredths(fromS), hundredths(toS));
    this.reveal();
  }

  /** Give the selected event new times, which accepts it. Returns what is wrong, or "". */
  adjust(onsetS, endS) {
    if (!(endS - onsetS >= SHORTEST_S - 1e-9)) {
      return `Give two numbers of seconds, with the end at least ${SHORTEST_S} s after the onset.`;
    }
    const within = this.recording.segmentNear((onsetS + endS) / 2);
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
