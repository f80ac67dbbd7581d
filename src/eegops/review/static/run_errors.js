// Under `eegops review --run`: the run's missed seizures and false alarms, and the bar that pages
// through them. They are those that the run counted, so no verdict or threshold changes the list.

import { byId, counted, setText } from "./dom.js";
import { overlap, spanOf } from "./spans.js";
import { elapsed } from "./times.js";

const KINDS = ["missed seizure", "false alarm"];

let errors = [];
let cautions = [];
/** The error that was last on show, from which the buttons step. */
let last = null;

/** The run's errors in one recording. `current` is the one that the reader is at. */
export class RecordingErrors {
  current = null;
  cautions = cautions;

  constructor(key, state) {
    this.errors = errors.filter(({ recording }) => recording === key);
    this.adopt(state);
  }

  /** Take from the server where the labels now differ from the run's. */
  adopt({ relabelled = [], label_warnings: warnings = [] }) {
    this.relabelled = relabelled;
    this.labelWarnings = warnings;
  }

  isRelabelled(error) {
    return this.relabelled.some((span) => overlap(span, spanOf(error)));
  }

  nameOf(error) {
    return error && (this.isRelabelled(error) ? `${error.kind}, by the run's labels` : error.kind);
  }

  /** Scoring cuts a long event into several errors, of which the current one comes first. */
  errorAt(event) {
    return [this.current, ...this.errors].find((one) => one && overlap(spanOf(one), spanOf(event)));
  }

  eventOf(error, events) {
    return events.find((event) => overlap(spanOf(event), spanOf(error)));
  }
}

export function startRun(run) {
  cautions = run.cautions;
  errors = run.errors.map(({ onset_s: onsetS, end_s: endS, peak_probability: peak, ...rest }) => {
    const address = `${rest.kind.replace(" ", "-")}-${rest.number}`;
    return { ...rest, onsetS, endS, peak, address };
  });
  document.body.classList.add("run");
  setText("run-facts", `Run ${run.id}: ${run.name}. Held out: ${run.held_out}.`);
  byId("next-error").addEventListener("click", () => (location.hash = neighbour(1).address));
  byId("previous-error").addEventListener("click", () => (location.hash = neighbour(-1).address));
}

/** The error at an address such as `missed-seizure-3`, if there is one. The buttons go on from it. */
export function goToError(address) {
  const error = errors.find((one) => one.address === address);
  last = error ?? last;
  return error;
}

/** Say which error the session is at or, with none, how many there are. */
export function drawErrorBar(session) {
  const { run, review, model, detection } = session ?? {};
  if (review?.selected) run.current = run.errorAt(review.selected) ?? run.current;
  const error = run?.current;
  if (error && error !== last) history.replaceState(null, "", `#${error.address}`);
  last = error ?? last;
  byId("next-error").disabled = !neighbour(1);
  byId("previous-error").disabled = !neighbour(-1);
  const threshold = model?.threshold && Number(model.threshold.toFixed(3));
  const notes = [];
  if (detection && detection.threshold !== model.threshold) {
    notes.push(`The errors stay those at the run's threshold, ${threshold}.`);
  }
  if (error && run.isRelabelled(error)) {
    notes.push("The labels here differ from the run's, so this may no longer be an error.");
  }
  const totals = KINDS.map((kind) => counted(total(kind), kind)).join(" and ");
  setText("error-title", error ? title(error) : `${totals} in this folder`);
  setText("error-facts", error ? facts(error, model) : "");
  setText("error-note", notes.join(" "));
}

function title({ kind, number, peak }) {
  const probability = peak === null ? "" : `, peak probability ${peak.toFixed(2)}`;
  return `${kind} ${number} of ${total(kind)}${probability}`;
}

function facts({ kind, onsetS, endS, peak }, { threshold }) {
  const brief = kind === "missed seizure" && peak !== null && peak >= threshold;
  const why = brief ? " · over the threshold too briefly for an event" : "";
  return `${elapsed(onsetS)} to ${elapsed(endS)}${why}`;
}

function total(kind) {
  return errors.findLast((error) => error.kind === kind)?.number ?? 0;
}

function neighbour(direction) {
  return errors[errors.indexOf(last) + direction];
}
