// One reader's verdicts and the time that they read, with undo, beside the other readers'.

import { Hint, randomId } from "./dom.js";
import {
  begun,
  BLANK,
  differences,
  fromLog,
  hull,
  listEvents,
  partsToMove,
  retimed,
  standing,
  toLog,
  touches,
  withFittingType,
} from "./events.js";
import { joined, overlap, spanOf, without } from "./spans.js";

export const SHORTEST_S = 1;

export class Review {
  events = [];
  /** The model's near misses, best first. One joins the events when a reader touches it. */
  candidates = [];
  read = [];
  /** The name of the model whose detections are on show. */
  model = null;
  /** From the server: the other readers' verdicts, and the labels that all add up to. */
  shared = { others: [], disagreements: [], seizures: [], raters: [], warnings: [] };
  /** Whether the server has yet to tell what the last change has made of `shared`. */
  isAhead = false;
  #verdicts = new Map();
  #detections = [];
  #nearMisses = [];
  #usual = [];
  #labels = [];
  #save;
  #selectedId = null;
  #downloaded = "[]";
  #past = [];
  #future = [];

  /** `save` is called with each change as the log holds it, and its events as they were before. */
  constructor(save) {
    this.#save = (change, before = []) => {
      this.isAhead = true;
      save({ ...change, model: this.model }, before);
    };
    this.#list();
  }

  get selected() {
    const isSelected = (event) => (event.parts ?? [event]).some(({ id }) => id === this.#selectedId);
    return this.events.find(isSelected) ?? this.candidates.find(isSelected) ?? null;
  }

  /** Whether there are decisions that no download holds. */
  get unsaved() {
    return this.#work() !== this.#downloaded;
  }

  /** Whether anyone else has a say in this recording's labels. */
  get isShared() {
    const { others, raters, disagreements } = this.shared;
    return others.length + raters.length + disagreements.length > 0;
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

  /** The parts of these spans that this reader has not read or decided. */
  unread(spans) {
    const decided = this.thatAre("accepted", "rejected");
    const trimmed = decided.filter(({ was }) => was).map(({ was }) => was);
    const open = this.thatAre("unreviewed").filter((event) => this.#isLeftOpen(event));
    const seen = without([...this.read, ...trimmed], open.map(spanOf));
    return without(spans, [...seen, ...decided.map(spanOf)]);
  }

  select(event) {
    this.#selectedId = event?.id ?? null;
  }

  markDownloaded() {
    this.#downloaded = this.#work();
  }

  /**
   * The model's events at the present threshold. Verdicts outlast any threshold. The `usual` events
   * are those at the threshold that the review began with.
   */
  setDetections({ events, candidates, usual }, model) {
    this.model = model;
    const detected = ({ onset_s, end_s, confidence, channels }) => ({
      ...begun("model", onset_s, end_s),
      ...{ model, confidence, channels },
    });
    this.#detections = events.map(detected);
    this.#nearMisses = candidates.map((one) => ({ ...detected(one), candidate: true }));
    this.#usual = usual?.map(detected) ?? this.#usual;
    this.#list();
  }

  /** Take the state that the server holds, which another tab or reader may have changed. */
  adopt({ labels, events, read, others, ...shared }) {
    this.#labels = labels.map(([onsetS, endS]) => begun("label", onsetS, endS));
    this.#verdicts = new Map(events.map((event) => [event.id, fromLog(event)]));
    this.read = read;
    this.shared = { ...shared, others: others.map(fromLog) };
    this.isAhead = false;
    this.#list();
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
    this.#edit([[event, { ...event, status: "accepted" }]]);
  }

  /** Give the selected event a `status`. If it is several that overlap, they become one for good. */
  decide(status) {
    const event = this.selected;
    if (!event || event.status === status) return;
    const [kept, ...rest] = event.parts ?? [event];
    const gone = rest.filter(({ id }) => this.#verdicts.has(id));
    this.#edit([
      [this.#known(kept), withFittingType({ ...event, status })],
      ...gone.map((part) => [part, { ...part, status: "removed" }]),
    ]);
  }

  /** Give the selected event a `type` or a `comment`. */
  describe(changes) {
    this.#change(this.selected?.parts ?? [this.selected], (part) => ({ ...part, ...changes }));
  }

  /** Give the selected event new times, which accepts it. A seizure that it had run into stays. */
  adjust(span) {
    const { selected } = this;
    const moved = (part) => {
      const event = { ...part, ...retimed(part, selected, span), status: "accepted" };
      return part.status === "accepted" ? event : withFittingType(event);
    };
    this.#change(selected.parts ? partsToMove(selected, span, SHORTEST_S) : [selected], moved);
  }

  /** A page that was turned is no step of the history: undo is for decisions. */
  markPageRead(span) {
    const fresh = without([span], this.read);
    if (fresh.length) this.#read(fresh, []);
  }

  /** Candidates were not on screen, so they are left open like the events. */
  markAllRead(span) {
    const [fresh, { candidates }] = [without([span], this.read), this];
    if (fresh.length) this.#do(() => this.#unread(fresh), () => this.#read(fresh, candidates));
  }

  markUnread(span) {
    const lost = without([span], without([span], this.read));
    if (lost.length) this.#do(() => this.#read(lost, []), () => this.#unread(lost));
  }

  /** Give the final word on a disagreement, in place of any that it has had. */
  settle({ span, settled }, seizures) {
    const settle = { id: randomId(), span: hull([span, ...seizures]), seizures };
    const reopen = settled.map(({ id }) => id);
    this.#do(() => this.#save({ reopen: [settle.id] }), () => this.#save({ settle, reopen }));
  }

  reopen({ span, settled }) {
    const [{ id, seizures }, reopen] = [settled.at(-1), settled.map(({ id }) => id)];
    this.#do(() => this.#save({ settle: { id, span, seizures } }), () => this.#save({ reopen }));
  }

  undo() {
    this.#travel(this.#past, this.#future, "undo");
  }

  redo() {
    this.#travel(this.#future, this.#past, "redo");
  }

  /** A detection that is passed over is neither seizure nor background, whatever the slider hides. */
  #read(spans, candidates) {
    const longestFirst = (a, b) => b.endS - b.onsetS - (a.endS - a.onsetS);
    const detections = [...this.#detections, ...this.#usual].sort(longestFirst);
    const { events } = this.#listed([...detections, ...candidates]);
    const open = events.filter((event) => ["unreviewed", "candidate"].includes(standing(event)));
    const passed = open.filter((event) => touches(spans, event) && !this.#isLeftOpen(event));
    this.read = joined([...this.read, ...spans]);
    this.#put(passed.map((event) => [this.#known(event), event]), { read: spans });
  }

  #unread(spans) {
    this.read = without(this.read, spans);
    this.#save({ unread: spans });
  }

  #isLeftOpen({ id }) {
    return this.#verdicts.get(id)?.status === "unreviewed";
  }

  #change(events, change) {
    const edits = events.filter(Boolean).map((event) => [event, change(event)]);
    const real = edits.filter((pair) => differences(...pair).length);
    if (real.length) this.#edit(real.map(([event, changed]) => [this.#known(event), changed]));
  }

  #known(event) {
    return this.#verdicts.get(event.id) ?? event;
  }

  /** Each of `edits` is an event before and after. Undo takes back this change, and no later one. */
  #edit(edits) {
    const put = (pairs) => () => {
      const isStale = ([before, after]) =>
        differences(before, this.#known(before)).some((k) => differences(before, after).includes(k));
      this.#selectedId = pairs[0][0].id;
      if (pairs.some(isStale)) throw new Hint("That event has changed since, so it stays as it is.");
      this.#put(pairs);
    };
    this.#do(put(edits.map((pair) => pair.toReversed())), put(edits));
  }

  #put(edits, change = {}) {
    for (const [before, after] of edits) {
      const [keys, known] = [differences(before, after), this.#known(before)];
      const signature = keys.includes("status") ? {} : { by: known.by, at: known.at };
      const changes = Object.fromEntries(keys.map((key) => [key, after[key]]));
      this.#verdicts.set(after.id, { ...fromLog(toLog(known)), ...signature, ...changes });
    }
    if (edits.length) this.#list();
    const [before, events] = [0, 1].map((side) => edits.map((pair) => toLog(pair[side])));
    this.#save({ ...change, events }, before);
  }

  #do(undo, redo) {
    this.#past.push({ undo, redo });
    this.#future = [];
    redo();
  }

  #travel(from, to, way) {
    const step = from.pop();
    if (!step) return;
    step[way]();
    to.push(step);
  }

  #listed(detections) {
    return listEvents([...this.#verdicts.values()], this.#labels, this.shared.others, detections);
  }

  #list() {
    const before = this.selected;
    const { events, isOpen } = this.#listed(this.#detections);
    [this.events, this.candidates] = [events, this.#nearMisses.filter(isOpen)];
    if (before && !this.selected) {
      const listed = [...this.events, ...this.candidates];
      this.select(listed.find((event) => overlap(spanOf(event), spanOf(before))));
    }
  }

  #work() {
    const touched = this.events.filter((e) => e.status !== "unreviewed" || e.type || e.comment);
    return JSON.stringify(touched.map((e) => [e.onsetS, e.endS, e.status, e.type, e.comment]));
  }
}
