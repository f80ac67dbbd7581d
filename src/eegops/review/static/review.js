// The events under review and the time that was read, with undo.
//
// An event's `origin` is "model", "label" (the folder's own) or "reader". Its `status` is
// "unreviewed", "accepted" or "rejected". A verdict is an event that a reader has touched, and
// takes the place of what it began as. It is never changed, only replaced.

import { randomId } from "./dom.js";
import { joined, overlap, spanOf, totalS, without } from "./spans.js";

export const SHORTEST_S = 1;

const BLANK = { type: "", comment: "", model: null, confidence: null, channels: [], was: null };
const FIELDS = { onsetS: "onset_s", endS: "end_s", status: "status", type: "type", comment: "comment" };

/** What an event is called. A label stands without being accepted. */
export function standing({ origin, status, candidate }) {
  if (candidate) return "candidate";
  return origin === "label" && status === "unreviewed" ? "labelled" : status;
}

export class Review {
  events = [];
  /** The model's near misses, best first. One joins the events when a reader touches it. */
  candidates = [];
  read = [];
  /** The name of the model whose detections are on show. */
  model = null;
  #verdicts = new Map();
  #detections = [];
  #nearMisses = [];
  #labels;
  #save;
  #selectedId = null;
  #downloaded = "[]";
  #adopted = null;
  #past = [];
  #future = [];

  /** `save` is called with each change as the log holds it, and which fields of its event changed. */
  constructor(labels, save) {
    this.#labels = labels.map(([onsetS, endS]) => begun("label", onsetS, endS));
    this.#save = save;
    this.#list();
  }

  get selected() {
    const isSelected = ({ id }) => id === this.#selectedId;
    return this.events.find(isSelected) ?? this.candidates.find(isSelected) ?? null;
  }

  /** Whether there are decisions that no download holds. */
  get unsaved() {
    return this.#work() !== this.#downloaded;
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  get canRedo() {
    return this.#future.length > 0;
  }

  thatAre(...standings) {
    return this.events.filter((event) => standings.includes(standing(event)));
  }

  /** The parts of these spans that nobody has read or decided. */
  unread(spans) {
    const decided = this.thatAre("accepted", "rejected");
    const trimmed = decided.filter(({ was }) => was).map(({ was }) => was);
    const open = this.thatAre("unreviewed").map(spanOf);
    return without(spans, [...without([...this.read, ...trimmed], open), ...decided.map(spanOf)]);
  }

  select(event) {
    this.#selectedId = event?.id ?? null;
  }

  markDownloaded() {
    this.#downloaded = this.#work();
  }

  /** The model's events at the present threshold. Verdicts outlast any threshold. */
  setDetections({ events, candidates }, model) {
    const before = this.selected;
    this.model = model;
    const detected = ({ onset_s, end_s, confidence, channels }) => ({
      ...begun("model", onset_s, end_s),
      ...{ model, confidence, channels },
    });
    this.#detections = events.map(detected);
    this.#nearMisses = candidates.map((one) => ({ ...detected(one), candidate: true }));
    this.#list();
    if (before && !this.selected) {
      const listed = [...this.events, ...this.candidates];
      this.select(listed.find((event) => overlap(spanOf(event), spanOf(before))));
    }
  }

  /** Take the state that the server holds, which another tab may have changed. True if it is news. */
  adopt({ events, read }) {
    const [serialised, readDiffers] = [JSON.stringify(events), String(read) !== String(this.read)];
    if (readDiffers) this.read = read;
    if (serialised === this.#adopted) return readDiffers;
    this.#adopted = serialised;
    const verdicts = events.map(({ onset_s: onsetS, end_s: endS, ...rest }) => [
      rest.id,
      { onsetS, endS, ...rest },
    ]);
    this.#verdicts = new Map(verdicts);
    this.#list();
    return true;
  }

  /** Add the rows of a table. One with a confidence is a detection that nobody has checked. */
  load(rows) {
    const clean = !this.unsaved;
    for (const { onset_s, end_s, ...rest } of rows) {
      const event = { ...begun("model", onset_s, end_s), ...rest };
      if (rest.confidence === null) event.status = "accepted";
      const same = ({ onsetS, endS }) => Math.abs(onsetS - onset_s) + Math.abs(endS - end_s) < 0.02;
      event.id = [...this.#verdicts.values()].find(same)?.id ?? event.id;
      this.#verdicts.set(event.id, event);
    }
    this.#list();
    if (clean) this.markDownloaded();
  }

  add(onsetS, endS) {
    const event = { ...BLANK, id: randomId(), origin: "reader", onsetS, endS, status: "removed" };
    this.#change(event, { status: "accepted" });
  }

  /** Change an event, by default the selected one. */
  update(changes, event = this.selected) {
    const changed = Object.entries(changes).filter(([key, value]) => event?.[key] !== value);
    if (event && changed.length) this.#change(event, Object.fromEntries(changed));
  }

  /** A page that was turned is no step of the history: undo is for decisions. */
  markRead(span, undoable) {
    const fresh = without([span], this.read);
    if (!fresh.length) return;
    const steps = [() => this.#unread(fresh), () => this.#read(fresh)];
    if (undoable) this.#do(...steps);
    else this.#read(fresh);
  }

  markUnread(span) {
    const lost = without([span], without([span], this.read));
    if (lost.length) this.#do(() => this.#read(lost), () => this.#unread(lost));
  }

  undo() {
    this.#travel(this.#past, this.#future, "undo");
  }

  redo() {
    this.#travel(this.#future, this.#past, "redo");
  }

  #read(spans) {
    // A detection that was passed over is neither seizure nor background, so the log must know.
    for (const event of this.thatAre("unreviewed")) {
      const passed = spans.some((span) => overlap(span, spanOf(event)));
      if (passed && !this.#verdicts.has(event.id)) this.#put(event, {});
    }
    this.read = joined([...this.read, ...spans]);
    this.#save({ read: spans, model: this.model });
  }

  #unread(spans) {
    this.read = without(this.read, spans);
    this.#save({ unread: spans });
  }

  #change(event, changes) {
    const before = Object.fromEntries(Object.keys(changes).map((key) => [key, event[key]]));
    const put = (fields) => () => {
      this.#put(event, fields);
      this.#selectedId = event.id;
    };
    this.#do(put(before), put(changes));
  }

  #put(event, changes) {
    const known = this.#verdicts.get(event.id) ?? event;
    const { by, at, candidate, ...verdict } = { ...known, ...changes };
    this.#verdicts.set(event.id, verdict);
    this.#adopted = null;
    this.#list();
    const { onsetS: onset_s, endS: end_s, ...rest } = verdict;
    const fields = Object.keys(changes).map((key) => FIELDS[key]);
    this.#save({ event: { onset_s, end_s, ...rest } }, fields);
  }

  #do(undo, redo) {
    this.#past.push({ undo, redo });
    this.#future = [];
    redo();
  }

  #travel(from, to, way) {
    const step = from.pop();
    if (!step) return;
    to.push(step);
    step[way]();
  }

  /** The work list counts the open detections by the same rule, in `_undecided_events`. */
  #list() {
    // A comment on a label does not keep it once the folder has dropped it.
    const gone = (one) => standing(one) === "labelled" && !this.#labels.some((l) => l.id === one.id);
    const verdicts = [...this.#verdicts.values()].filter((v) => v.status !== "removed" && !gone(v));
    const touches = (spans, event) => spans.some((span) => overlap(span, spanOf(event)));
    const corrected = verdicts.filter(({ origin }) => origin === "label").map(({ was }) => was);
    const known = [...verdicts, ...this.#labels.filter((label) => !touches(corrected, label))];
    const taken = known.filter(({ status }) => status !== "rejected").map(spanOf);
    const reviewed = joined(verdicts.flatMap((one) => [spanOf(one), one.was ?? spanOf(one)]));
    const isOpen = (one) => {
      const span = [spanOf(one)];
      return !touches(taken, one) && totalS(without(span, reviewed)) > totalS(span) / 2;
    };
    this.events = [...known, ...this.#detections.filter(isOpen)].sort((a, b) => a.onsetS - b.onsetS);
    this.candidates = this.#nearMisses.filter(isOpen);
  }

  #work() {
    const touched = this.events.filter((e) => e.status !== "unreviewed" || e.type || e.comment);
    return JSON.stringify(touched.map((event) => Object.keys(FIELDS).map((key) => event[key])));
  }
}

/** Its id follows from its times, so that two tabs mean the same event by it. */
function begun(origin, onsetS, endS) {
  const id = `${origin} ${onsetS.toFixed(2)}-${endS.toFixed(2)}`;
  return { ...BLANK, id, origin, onsetS, endS, was: [onsetS, endS], status: "unreviewed" };
}
