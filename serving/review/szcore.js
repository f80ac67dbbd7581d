// Seizure labels as the TSV of SzCORE, in the form that eegops.recordings.szcore writes.

import { dateTime } from "./times.js";

const COLUMNS = "onset duration eventType confidence channels dateTime recordingDuration";

/** The name under which eegops finds the labels beside a recording. */
export function tableName(recordingName) {
  const stem = recordingName.replace(/\.(edf|bdf|rec)$/i, "");
  return `${stem.replace(/_i?eeg$/, "")}_events.tsv`;
}

export function formatEvents(events, { startMs, endS }) {
  const hundredths = (seconds) => Math.round(seconds * 100);
  const rows = events.map((event) => [
    (hundredths(event.onsetS) / 100).toFixed(2),
    // Both ends are rounded, so that an event cannot outrun its recording.
    ((hundredths(event.endS) - hundredths(event.onsetS)) / 100).toFixed(2),
    "sz",
    // A confidence is the model's, so it marks the rows that nobody has checked.
    (event.status === "unreviewed" && event.confidence?.toFixed(2)) || "n/a",
    event.channels.map(plain).join(",") || "n/a",
  ]);
  if (!rows.length) rows.push(["0.00", endS.toFixed(2), "bckg", "n/a", "n/a"]);
  const shared = [startMs === null ? "n/a" : dateTime(startMs), endS.toFixed(2)];
  const lines = [COLUMNS.split(" "), ...rows.map((row) => [...row, ...shared])];
  return lines.map((line) => `${line.join("\t")}\n`).join("");
}

/** A channel name that neither breaks the row nor runs as a spreadsheet formula. */
function plain(channel) {
  const name = channel.replace(/[,"\s]+/g, " ").trim();
  return /^[=+\-@]/.test(name) ? `'${name}` : name;
}
