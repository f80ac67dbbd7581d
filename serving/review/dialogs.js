// The questions that the page asks: for the token, before a download, before work is lost.

import { byId, counted } from "./dom.js";
import { formatEvents, tableName } from "./szcore.js";

/** The token, or "" if none is given. */
export async function askForToken(refused) {
  byId("token-refused").hidden = !refused;
  byId("token").value = "";
  return (await ask("token-dialog")) ? byId("token").value.trim() : "";
}

export async function confirmDiscard() {
  return (await ask("discard-dialog")) === "discard";
}

/** Say what the labels will hold, and download them if the reviewer agrees. */
export async function offerDownload({ recording, review, detection }) {
  const name = tableName(recording.file.name);
  const { events } = review;
  const [accepted, rejected, open] = ["accepted", "rejected", "unreviewed"].map(
    (status) => review.withStatus(status).length,
  );
  byId("download-name").textContent = name;
  byId("download-summary").textContent =
    `It will hold ${counted(accepted, "accepted seizure")}, ` +
    `and leave out ${counted(rejected, "rejected event")}.`;
  byId("download-undetected").hidden = detection !== null;
  byId("unreviewed").hidden = byId("unreviewed").disabled = open === 0;
  byId("unreviewed-count").textContent = `${counted(open, "event")} not yet reviewed`;
  byId("download-form").reset();
  if (!(await ask("download-dialog"))) return;
  const kept = byId("include-unreviewed").checked ? ["accepted", "unreviewed"] : ["accepted"];
  const text = formatEvents(events.filter(({ status }) => kept.includes(status)), recording);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
  link.download = name;
  link.click();
  review.markSaved();
}

/** The value of the button that closed a dialog, or "". */
function ask(id) {
  const dialog = byId(id);
  dialog.returnValue = "";
  dialog.querySelector(".cancel").onclick = () => dialog.close("");
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true });
  });
}
