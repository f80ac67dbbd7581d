// Downloading the labels as a table, once the reader has been told what it will say.

import { ask, byId, counted } from "./dom.js";
import { call } from "./service.js";
import { percent } from "./times.js";

export async function offerDownload(session) {
  const { recording, review, detection, readShare } = session;
  const [seizures, open] = [review.thatAre("accepted", "labelled"), review.thatAre("unreviewed")];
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
  byId("unreviewed-count").textContent = `${counted(open.length, "event")} not yet reviewed`;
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

function table({ recording, detection }, events) {
  const rows = events.map(({ onsetS, endS, type, status, confidence, channels, model }) => ({
    onset_s: onsetS,
    end_s: endS,
    type,
    // A confidence is the model's, so it marks the rows that nobody has checked.
    confidence: status === "unreviewed" ? (confidence ?? 0) : null,
    channels,
    model,
  }));
  const threshold = detection?.threshold ?? null;
  return call("table", { recording: recording.key, name: recording.name, events: rows, threshold });
}
