// What a reader's list of events holds, given their verdicts and what was proposed to them.
//
// An event's `origin` is "model", "label" (the folder's own) or "reader". Its `status` is
// "unreviewed", "accepted" or "rejected". A verdict is an event that a reader has touched, and
// takes the place of what it began as. It is never changed, only replaced.

import { joined, overlap, spanOf, totalS, without } from "./spans.js";

export const BLANK = { type: "", comment: "", model: null, confidence: null, channels: [], was: null };
/** The fields that change together, as in `rebasing.py`. */
const GROUPS = [["status", "onsetS", "endS", "was"], ["type"], ["comment"]];

/** What an event is called. A label stands without being accepted. */
export function standing({ origin, status, candidate }) {
  if (candidate) return "candidate";
  return origin === "label" && status === "unreviewed" ? "labelled" : status;
}

export function isSeizure(event) {
  return ["accepted", "labelled"].includes(standing(event));
}

/** Whether this reader added it. Only such an event can be removed: the others are rejected. */
export function isAdded(event) {
  return event?.origin === "reader" && !event.was;
}

/** Its id follows from its times, so that two tabs mean the same event by it. */
export function begun(origin, onsetS, endS) {
  const id = `${origin} ${onsetS.toFixed(2)}-${endS.toFixed(2)}`;
  return { ...BLANK, id, origin, onsetS, endS, was: [onsetS, endS], status: "unreviewed" };
}

export function fromLog({ onset_s: onsetS, end_s: endS, ...rest }) {
  return { onsetS, endS, ...rest };
}

export function toLog({ onsetS: onset_s, endS: end_s, by, at, candidate, parts, ...rest }) {
  return { onset_s, end_s, ...rest };
}

/** The fields of each group in which two states of an event differ. */
export function differences(first, second) {
  const differs = (key) => String(first[key]) !== String(second[key]);
  return GROUPS.filter((group) => group.some(differs)).flat();
}

/** A seizure takes no artefact's type, and a rejected event no seizure's. */
export function withFittingType(event) {
  const unfit = event.type.startsWith("sz") ? event.status === "rejected" : isSeizure(event);
  return unfit ? { ...event, type: "" } : event;
}

/**
 * The `events` to list, and `isOpen`, which says whether a further detection would be news.
 * The work list counts by the same rule, in `work_list.py`.
 */
export function listEvents(allVerdicts, labels, others, detections) {
  // A comment on a label does not keep it once the folder has dropped it.
  const gone = (one) => standing(one) === "labelled" && !labels.some(({ id }) => id === one.id);
  const verdicts = allVerdicts.filter((one) => one.status !== "removed" && !gone(one));
  const corrected = verdicts.filter(({ origin }) => origin === "label").map(({ was }) => was);
  const events = merged([...verdicts, ...labels.filter((label) => !touches(corrected, label))]);
  const taken = events.filter(({ status }) => status !== "rejected").map(spanOf);
  const reviewed = joined(verdicts.flatMap((one) => [spanOf(one), one.was ?? spanOf(one)]));
  const isOpen = (one) => {
    const near = reviewed.filter((span) => overlap(span, spanOf(one)));
    return !touches(taken, one) && totalS(without([spanOf(one)], near)) > totalS([spanOf(one)]) / 2;
  };
  const proposals = others.filter(({ status }) => status === "accepted").map(proposal);
  for (const event of [...proposals, ...detections]) {
    if (!isOpen(event)) continue;
    events.push(event);
    taken.push(spanOf(event));
  }
  return { events: events.sort(byOnset), isOpen };
}

/** The times of a `part` of an event, with the edges that differ between the event and `span`. */
export function retimed(part, event, [onsetS, endS]) {
  return {
    onsetS: onsetS === event.onsetS ? part.onsetS : onsetS,
    endS: endS === event.endS ? part.endS : endS,
  };
}

/** Of seizures that overlap, those whose edge was moved, or else those that the new edge cuts. */
export function partsToMove(event, span, shortestS) {
  const edges = ["onsetS", "endS"].filter((edge, at) => event[edge] !== span[at]);
  const lasts = ({ onsetS, endS }) => endS - onsetS >= shortestS - 1e-9;
  const movable = event.parts.filter((part) => lasts(retimed(part, event, span)));
  const outer = movable.filter((part) => edges.some((edge) => part[edge] === event[edge]));
  const cut = movable.filter(({ onsetS, endS }) => onsetS < span[0] || endS > span[1]);
  return [outer, cut, movable].find((parts) => parts.length) ?? [];
}

export function touches(spans, event) {
  return spans.some((span) => overlap(span, spanOf(event)));
}

/** Another reader's seizure waits for this reader's verdict, as a detection does. */
function proposal({ origin, onsetS, endS, model, confidence, channels }) {
  const event = begun(origin === "model" ? "model" : "reader", onsetS, endS);
  return { ...event, model, confidence, channels };
}

/** Seizures that overlap are one, as in the labels. */
function merged(events) {
  const groups = [];
  let endS = -Infinity;
  for (const event of events.filter(isSeizure).sort(byOnset)) {
    if (event.onsetS < endS) groups.at(-1).push(event);
    else groups.push([event]);
    endS = Math.max(endS, event.endS);
  }
  const seizures = groups.map((parts) => (parts.length > 1 ? whole(parts) : parts[0]));
  return [...seizures, ...events.filter((event) => !isSeizure(event))];
}

/** The first of its `parts` lives on, and answers for all the labels among them. */
function whole(group) {
  const rank = (event) => (event.origin === "label" ? 0 : isAdded(event) ? 2 : 1);
  const parts = group.toSorted((a, b) => rank(a) - rank(b));
  const labels = parts.filter(({ origin }) => origin === "label").map(({ was }) => was);
  const [onsetS, endS] = hull(parts.map(spanOf));
  return {
    ...parts[0],
    ...{ parts, onsetS, endS, status: "accepted" },
    was: labels.length ? hull(labels) : parts[0].was,
    type: parts.find(({ type }) => type)?.type ?? "",
    comment: [...new Set(parts.map(({ comment }) => comment).filter(Boolean))].join("\n"),
  };
}

export function hull(spans) {
  return [Math.min(...spans.flat()), Math.max(...spans.flat())];
}

function byOnset(first, second) {
  return first.onsetS - second.onsetS;
}
