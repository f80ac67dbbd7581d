// Changes on their way to the workspace. Each waits in the browser's storage until the server
// has it on disk, so that neither a reload nor a server that is down loses one.

import { randomId } from "./dom.js";
import { call } from "./service.js";
import { recall, recallAll, remember } from "./settings.js";
import { pause } from "./times.js";

const RETRY_S = 1;

export class Outbox {
  /** Why changes are waiting, or "". */
  problem = "";
  #waiting = [];
  #sending = false;
  #stamp = 0;
  #prefix;
  #listener;

  /** `listener` has `saved(recording, state)`, `refused(recording, error)` and `changed()`. */
  constructor(workspace, listener) {
    this.#prefix = `outbox:${workspace}:`;
    this.#listener = listener;
  }

  get size() {
    return this.#waiting.length;
  }

  /** Whether closing the page would lose a change, since the browser could not store it. */
  get atRisk() {
    return this.#waiting.some(({ name }) => recall(name) === null);
  }

  holds(recording) {
    return this.#waiting.some(({ asked }) => asked.recording === recording);
  }

  add(recording, by, change, fields = []) {
    this.#stamp = Math.max(this.#stamp + 1, Date.now());
    const asked = { recording, once: randomId(), by, change, fields };
    // `asked` is a key in the browser's storage, where an earlier page may have left changes.
    const entry = { name: `${this.#prefix}${this.#stamp}:${asked.once}`, asked };
    remember(entry.name, entry);
    this.#waiting.push(entry);
    this.#send();
  }

  /** Send what an earlier page left behind for these recordings. */
  resume(recordings) {
    const left = recallAll(this.#prefix).filter(({ asked }) => recordings.includes(asked.recording));
    this.#waiting.unshift(...left);
    return this.#send();
  }

  /** One at a time, since their order matters. */
  async #send() {
    this.#listener.changed();
    if (this.#sending) return;
    this.#sending = true;
    while (this.#waiting.length) {
      const [{ name, asked }] = this.#waiting;
      const [state, error] = await call("save", asked).then(
        (reply) => [reply, null],
        (fault) => [null, fault],
      );
      // Only a 400 says that the change itself is wrong.
      this.problem = error && error.status !== 400 ? error.message : "";
      if (!this.problem) {
        this.#waiting.shift();
        remember(name, null);
        if (error) this.#listener.refused(asked.recording, error);
        else this.#listener.saved(asked.recording, state);
      }
      this.#listener.changed();
      if (this.problem) await pause(RETRY_S);
    }
    this.#sending = false;
  }
}
