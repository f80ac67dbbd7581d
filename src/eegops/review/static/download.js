// Downloading the labels as a table, once the reader has been told what it will say.

import { ask, byId, counted } from "./dom.js";
import { BLANK, isSeizure, touches } from "./events.js";
import { call } from "./service.js";
import { spanOf } from "./spans.js";
import { percent } from "./times.js";

export async function offerDownload(session) {
  const { recording, review, detection, readShare } = session;
  const { isShared } = review;
  if (isShared) await session.sync();
  const seizures = isShared ? agreedSeizures(review) : review.thatAre("accepted", "labelled");
  const disputed = review.shared.disagreements.flatMap(({ uncertain }) => uncertain);
  const taken = [...seizures.map(spanOf), ...disputed];
  const undecided = review.thatAre("unreviewed").filter((event) => !touches(taken, event));
  const open = [...undecided, ...disputed.map(([onsetS, endS]) => ({ ...BLANK, onsetS, endS }))];
  byId("download-readers").textContent = isShared ? `These are all readers', by ${session.rule}.` : "";
  // Both are fetched first, so that the table is the one that the dialog describes.
  const [plain, withOpen] = await Promise.all(
    [seizures, [...seizures, ...open]].map((events) => table(session, events)),
  );
  byId("download-name").textContent = plain.name;
  byId("download-summary").textContent =
    `will hold ${counted(seizures.length, "seizure")}, and leave out ` +
    `${counted(review.thatAre("rejected").length, "rejected event")} and all comments.`;
  byId("download-unread").hidden = readShare === 1 || recording.source !== null;
  byId("download-share").textContent = percent(readShare);
  byId("download-undetected").hidden = detection !== null;
  byId("unreviewed").hidden = byId("unreviewed").disabled = open.length === 0;
  const counts = [
    undecided.length && `${counted(undecided.length, "event")} not yet reviewed`,
    disputed.length && `${counted(disputed.length, "span")} on which readers disagree`,
  ];
  byId("unreviewed-count").textContent = counts.filter(Boolean).join(", and ");
  byId("download-form").reset();
  if (!(await ask("download-dialog"))) return;
  const { name, text } = byId("include-unreviewed").checked ? withOpen : plain;
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
  link.download = name;
  link.click();
  review.markDownloaded();
  byId("unsaved").hidden = true;
}

/** The seizures that all readers' verdicts add up to, each with a type that one of them gave. */
function agreedSeizures({ events, shared: { others, seizures } }) {
  const typed = [...events, ...others].filter((event) => isSeizure(event) && event.type);
  return seizures.map(([onsetS, endS]) => {
    const { type = "" } = typed.find((event) => touches([[onsetS, endS]], event)) ?? {};
    return { ...BLANK, onsetS, endS, type, status: "accepted" };
  });
}

function table({ recording, detection }, events) {
  const rows = events.map(({ onsetS, endS, type, confidence, channels, model, ...event }) => ({
    onset_s: onsetS,
    end_s: endS,
    type,
    // A confidence is the model's, so it marks the rows that nobody has checked.
    confidence: isSeizure(event) ? null : (confidence ?? 0),
    channels,
    model,
  }));
  const threshold = detection?.threshold ?? null;
  return call("table", { recording: recording.key, name: recording.name, events: rows, threshold });
}
