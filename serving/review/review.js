// The events under review, with undo. An event is never changed, only replaced.
// `status` is "unreviewed", "accepted" or "rejected". Added events have no `confidence`.

export const SHORTEST_S = 0.1;

export class Review {
  events = [];
  #selectedId = null;
  #saved = this.events;
  #past = [];
  #future = [];
  #lastId = 0;

  get selected() {
    return this.events.find(({ id }) => id === this.#selectedId) ?? null;
  }

  get unsaved() {
    const work = (events) => JSON.stringify(events.filter((e) => e.status !== "unreviewed"));
    return work(this.events) !== work(this.#saved);
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  get canRedo() {
    return this.#future.length > 0;
  }

  withStatus(status) {
    return this.events.filter((event) => event.status === status);
  }

  select(event) {
    this.#selectedId = event?.id ?? null;
  }

  markSaved() {
    this.#saved = this.events;
  }

  /** Detections may arrive after the first edits, so they join every step of the history. */
  addDetections(detections) {
    const found = detections.map(({ onset_s, duration_s, confidence, channels }) => ({
      id: ++this.#lastId,
      onsetS: onset_s,
      endS: onset_s + duration_s,
      confidence,
      channels,
      status: "unreviewed",
    }));
    for (const step of [this, ...this.#past, ...this.#future]) {
      step.events = inOrder([...step.events, ...found]);
    }
  }

  add(onsetS, endS) {
    const id = ++this.#lastId;
    const event = { id, onsetS, endS, confidence: null, channels: [], status: "accepted" };
    this.#change([...this.events, event], id);
  }

  /** Change the selected event. */
  update(changes) {
    const old = this.selected;
    if (!old || Object.entries(changes).every(([key, value]) => old[key] === value)) return;
    this.#change(this.events.map((e) => (e === old ? { ...e, ...changes } : e)), old.id);
  }

  undo() {
    this.#travel(this.#past, this.#future);
  }

  redo() {
    this.#travel(this.#future, this.#past);
  }

  #change(events, id) {
    this.#past.push({ events: this.events, id });
    this.#future = [];
    this.events = inOrder(events);
    this.#selectedId = id;
  }

  #travel(from, to) {
    const step = from.pop();
    if (!step) return;
    to.push({ events: this.events, id: step.id });
    this.events = step.events;
    this.#selectedId = step.id;
  }
}

function inOrder(events) {
  return events.sort((a, b) => a.onsetS - b.onsetS);
}
