// Changes on their way to the workspace. Each waits in the browser's storage until the server
// has it on disk or the reader discards it, so that no reload, outage or refusal loses one.

import { randomId } from "./dom.js";
import { call } from "./service.js";
import { recall, recallAll, remember } from "./settings.js";
import { pause } from "./times.js";

const RETRY_S = 1;
const PREFIX = "outbox:";

/** Whether sending it again would change nothing, so that the reader has to choose. */
export function isRefused({ problem }) {
  return [400, 409].includes(problem?.status);
}

export class Outbox {
  /** Each has its request `asked`, its recording's `file`, and its last `problem` if it had one. */
  entries = [];
  /** Counts the changes that came and went, so that a reply from before one is known to be old. */
  turn = 0;
  #sending = false;
  #stamp = 0;
  #workspace;
  #changed;

  constructor(workspace, changed) {
    this.#workspace = workspace;
    this.#changed = changed;
  }

  /** Whether closing the page would lose a change, since the browser could not store it. */
  get atRisk() {
    return this.entries.some(({ isStored }) => !isStored);
  }

  /** Whether a change to this recording is still to reach this workspace. */
  holds(recording) {
    const isHere = ({ asked }) => asked.recording === recording && asked.workspace === this.#workspace;
    return this.entries.some((entry) => isHere(entry) && !isRefused(entry));
  }

  add({ key: recording, name: file, contents }, by, change, before = []) {
    this.#stamp = Math.max(this.#stamp + 1, Date.now());
    const place = { workspace: this.#workspace, recording, contents };
    const asked = { ...place, once: randomId(), by, change, before };
    const entry = { name: `${PREFIX}${this.#workspace}:${this.#stamp}:${asked.once}`, asked, file };
    remember(entry.name, entry);
    this.entries.push({ ...entry, isStored: recall(entry.name) !== null });
    this.turn++;
    this.#send();
  }

  /** Take up what earlier pages left behind, in any workspace. */
  resume() {
    for (const { name, file = "a recording", asked: { fields, ...asked } } of recallAll(PREFIX)) {
      // Only the pages of an earlier release kept `fields`, and named the workspace nowhere else.
      asked.workspace ??= name.split(":")[1];
      this.entries.push({ name, file, asked, isStored: true });
    }
    this.#send();
  }

  /** Save these changes over whatever their reader has done elsewhere. */
  overwrite(entries) {
    for (const entry of entries) [entry.asked.before, entry.problem] = [[], null];
    this.#send();
  }

  discard(entries) {
    for (const { name } of entries) remember(name, null);
    this.entries = this.entries.filter((entry) => !entries.includes(entry));
    this.turn++;
    this.#changed();
  }

  /** One at a time, since their order matters. A recording that has to wait holds up no other. */
  async #send() {
    this.#changed();
    if (this.#sending) return;
    this.#sending = true;
    while (!this.entries.every(isRefused)) {
      const stuck = new Map();
      for (const entry of this.entries.filter((one) => !isRefused(one))) {
        const queue = `${entry.asked.workspace} ${entry.asked.recording}`;
        entry.problem = stuck.get(queue) ?? (await this.#save(entry));
        if (!entry.problem) this.discard([entry]);
        else if (!isRefused(entry)) stuck.set(queue, entry.problem);
      }
      this.#changed();
      if (stuck.size) await pause(RETRY_S);
    }
    this.#sending = false;
  }

  /** Gives the error, if there is one. Another tab may have saved or discarded it meanwhile. */
  async #save(entry) {
    const isGone = !this.entries.includes(entry) || (entry.isStored && recall(entry.name) === null);
    return isGone ? null : call("save", entry.asked).then(() => null, (error) => error);
  }
}
