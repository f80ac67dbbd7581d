// One open recording: its review, and which part of it is shown, and how.

import { Hint } from "./dom.js";
import { isAdded } from "./events.js";
import { Review, SHORTEST_S } from "./review.js";
import { overlap, spanOf, totalS } from "./spans.js";
import { clamp, hundredths, parseTime } from "./times.js";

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
  /** Whether detections are still to come. Until they have, nothing counts as read. */
  searching;
  /** Waits until the server has this review, and has told what its labels now are. */
  sync = async () => {};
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
    this.searching = Boolean(model);
    this.review = new Review(save);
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

  get isDrawn() {
    return this.drawn?.startS === this.startS && this.drawn.spanS === this.spanS;
  }

  /** A selection that leaves the screen passes to the event that fills most of it, if any does. */
  moveTo(startS) {
    const { review, startS: before } = this;
    this.startS = clamp(startS, 0, this.recording.endS - this.spanS);
    this.placed ||= this.startS !== before;
    if (review.selected && this.#onScreen(review.selected)) return;
    const [fromS, toS] = this.pageSpan;
    const shownS = ({ onsetS, endS }) => Math.min(endS, toS) - Math.max(onsetS, fromS);
    const shown = review.events.filter((event) => this.#onScreen(event));
    if (shown.length) review.select(shown.reduce((a, b) => (shownS(b) > shownS(a) ? b : a)));
  }

  /** Turn the page. The one that is left counts as `read` only if it has been on screen. */
  turn(read) {
    const counts = read && this.isDrawn && !this.searching && this.spanS <= LONGEST_READ_S;
    if (counts) this.review.markPageRead(this.pageSpan);
    this.moveBy(this.spanS);
  }

  markAllRead() {
    if (this.searching) throw new Hint("The search is still running. Nothing was marked as read.");
    this.review.markAllRead([0, this.recording.endS]);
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

  showDisagreement({ span }) {
    this.review.select(this.review.events.find((event) => overlap(spanOf(event), span)));
    this.showTime(span[0]);
  }

  /** Go to the next disagreement that waits to be settled, or round to the first. */
  nextDisagreement() {
    const open = this.review.shared.disagreements.filter(({ state }) => state === "to settle");
    const next = open.find(({ span }) => span[0] > this.startS + this.spanS * LEAD + 1) ?? open[0];
    if (next) this.showDisagreement(next);
  }

  decide(status) {
    const { selected } = this.review;
    if (selected && !this.#onScreen(selected)) {
      this.showEvent(selected);
      throw new Hint("The selected event was off screen, so nothing was decided. Here it is.");
    }
    this.review.decide(status);
  }

  removeEvent() {
    if (isAdded(this.review.selected)) this.decide("removed");
  }

  /** Add an event over the middle half of the page. */
  addEvent() {
    const middleS = this.startS + this.spanS / 2;
    const { onsetS, endS } = this.recording.segmentNear(middleS);
    const fromS = clamp(middleS - this.spanS / 4, onsetS, endS - this.spanS / 2);
    const toS = Math.min(fromS + this.spanS / 2, endS);
    if (toS - fromS < SHORTEST_S) throw new Hint(`A seizure lasts ${SHORTEST_S} s or more.`);
    this.review.add(hundredths(fromS), hundredths(toS));
    this.reveal();
  }

  /** The span of a seizure from two typed times, which take the place of those of `span`. */
  typedSpan(onset, end, span) {
    const [onsetS, endS] = [onset, end].map((text, at) => parseTime(text, this.recording, span[at]));
    if (endS - onsetS < SHORTEST_S - 1e-9) {
      throw new Error(`The end must be at least ${SHORTEST_S} s after the onset.`);
    }
    const within = this.recording.segmentNear((onsetS + endS) / 2);
    // The fields hold hundredths of a second, so they may round past the recording's edge.
    if (onsetS < within.onsetS - 0.01 || endS > within.endS + 0.01) {
      const [from, to] = [within.onsetS, within.endS].map((s) => `${s.toFixed(2)} s`);
      throw new Error(`Keep the event within the signal, which runs from ${from} to ${to}.`);
    }
    return [Math.max(onsetS, within.onsetS), Math.min(endS, within.endS)];
  }

  #onScreen(event) {
    return overlap(spanOf(event), [this.startS, this.startS + this.spanS]);
  }
}
