// A report of the open recording, to print or save as PDF: a summary, and a page for each event.

import { GUTTER, surface, write } from "./canvas.js";
import { byId, counted, element } from "./dom.js";
import { loadPage } from "./page.js";
import { standing } from "./events.js";
import { disagreementText, verdictsOn, verdictText } from "./readers.js";
import { history, typeInWords } from "./sidebar.js";
import { allWarnings, recordingFacts } from "./status.js";
import { paintOverview } from "./timeline.js";
import { dateTime, elapsed, localTime, percent, spanText } from "./times.js";
import { AXIS, paintTraces, STRIP } from "./traces.js";

// In CSS pixels, which fit A4 and Letter on their side at 96 an inch: the gain is true on paper.
const SHEET = { width: 960, height: 590, gutter: GUTTER, scale: 2, lineWidth: 0.8 };
const ROWS_A_SHEET = 34;
const CAVEAT = "Research software, not a medical device.";

export async function showReport(session) {
  const [report, sheets, print] = ["report", "sheets", "print"].map(byId);
  // The review may change under it, in another tab or at the end of a detection.
  if (session.review.isShared) await session.sync();
  const { events, read, shared } = session.review;
  const review = { events, candidates: [], read, shared };
  const fixed = { ...session, readShare: session.readShare, review };
  const close = () => {
    report.hidden = true;
    sheets.replaceChildren();
  };
  byId("report-close").onclick = close;
  addEventListener("hashchange", close, { once: true });
  print.onclick = () => window.print();
  print.disabled = true;
  const first = summary(fixed);
  sheets.replaceChildren(first);
  report.hidden = false;
  try {
    for (const [index, event] of events.entries()) {
      byId("report-progress").textContent = `Drawing event ${index + 1} of ${events.length}`;
      const pages = await eventSheets(fixed, event, `Event ${index + 1} of ${events.length}`);
      if (!first.isConnected) return;
      sheets.append(...pages);
    }
  } catch (error) {
    close();
    throw new Error(`There is no report. ${error.message}`);
  }
  byId("report-progress").textContent = "";
  print.disabled = false;
}

function summary(session) {
  const { recording, review, model, detection, readShare } = session;
  const thatAre = (...kinds) => review.events.filter((e) => kinds.includes(standing(e)));
  const seizures = thatAre("accepted", "labelled");
  const { raters, disagreements, seizures: agreed } = review.shared;
  const simulated = model?.simulated ? ", trained on simulated EEG" : "";
  const threshold = detection?.threshold
    ? `, at threshold ${Number(detection.threshold.toFixed(3))}`
    : "";
  const facts = {
    Recording: recordingFacts(recording),
    Patient: byId("patient").value,
    Reader: byId("reader").value,
    Events:
      `${counted(seizures.length, "seizure")}, ${thatAre("rejected").length} rejected, ` +
      `${thatAre("unreviewed").length} not yet reviewed`,
    Read: `${percent(readShare)} of the recorded time`,
    Labels: recording.source,
    "All readers":
      raters.length > 1 &&
      `${counted(agreed.length, "seizure")}, from ${raters.join(", ")} by ${session.rule}`,
    Model: detection ? model.label + simulated + threshold : "none has searched this recording",
    Made: `${localTime(new Date().toISOString())}. ${CAVEAT}`,
  };
  const terms = Object.entries(facts).filter(([, value]) => value);
  const overview = picture(0, recording.endS, { ...SHEET, height: 160 }, (on) =>
    paintOverview(on, session),
  );
  overview.alt = "The whole recording";
  const differences = disagreements.map(
    (one) => `Readers differ at ${spanText(one.span)} (${one.state}). ${disagreementText(one)}.`,
  );
  const notes = [...differences, ...allWarnings(session)];
  return element(
    "article",
    "",
    element("h2", "", `Review of ${recording.name}`),
    element("dl", "", ...terms.flatMap(([k, v]) => [element("dt", "", k), element("dd", "", v)])),
    overview,
    review.events.length ? eventTable(session) : "",
    element("ul", "", ...notes.map((text) => element("li", "", text))),
  );
}

function eventTable({ recording, review }) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const heads = ["", "onset", "clock", "length", "conf.", "verdict", "type", "by", "comment"];
  const rows = review.events.map((event, index) =>
    row("td", [
      index + 1,
      elapsed(event.onsetS, 1),
      recording.startMs === null ? "" : dateTime(recording.startMs + event.onsetS * 1000).slice(11),
      `${(event.endS - event.onsetS).toFixed(1)} s`,
      event.confidence?.toFixed(2) ?? "",
      standing(event),
      typeInWords(event.type),
      event.status === "unreviewed" ? "" : (event.by ?? ""),
      [event.comment, ...verdictsOn(event, review.shared).map(verdictText)].join("\n").trim(),
    ]),
  );
  return element("table", "", element("thead", "", row("th", heads)), element("tbody", "", ...rows));
}

/** The page at the event's onset, on as many sheets as its rows need. */
async function eventSheets(session, event, title) {
  const { recording, montage, spanS, filters, uvPerMm } = session;
  const startS = Math.max(Math.min(Math.round(event.onsetS - spanS / 4), recording.endS - spanS), 0);
  const pieces = await loadPage({ ...session, startS }, SHEET.width * SHEET.scale);
  const times = `${elapsed(event.onsetS, 1)} to ${elapsed(event.endS, 1)}`;
  const verdict = [standing(event), typeInWords(event.type)].filter(Boolean).join(", ");
  // A filter at or above half of a row's rate is not applied to it.
  const filtered = pieces.filter((_, row) => !montage.rows[row].fitted);
  const rates = filtered.flat().map(({ recordedHz }) => recordedHz);
  const hz = (value) => {
    const applied = value ? rates.filter((rateHz) => value < rateHz / 2).length : 0;
    return applied ? `${value} Hz${applied < rates.length ? " (not on the slowest rows)" : ""}` : "off";
  };
  const caption =
    `${recording.name} · ${montage.title} · negative up · ${uvPerMm} µV/mm · high-pass ` +
    `${hz(filters.highPassHz)}, low-pass ${hz(filters.lowPassHz)}, notch ${hz(filters.notchHz)}`;
  const count = Math.ceil(montage.rows.length / ROWS_A_SHEET);
  const each = Math.ceil(montage.rows.length / count);
  return Array.from({ length: count }, (_, sheet) => {
    const part = (all) => all.slice(sheet * each, (sheet + 1) * each);
    const page = { montage: { rows: part(montage.rows) }, pieces: part(pieces), filters };
    const traces = picture(startS, startS + spanS, SHEET, (on) => paintSheet(on, session, page, event));
    traces.alt = `EEG from ${elapsed(startS)} to ${elapsed(startS + spanS)}`;
    return element(
      "article",
      "",
      element("h2", "", `${title}: ${times}, ${verdict}`),
      element("p", "comment", event.comment),
      traces,
      element("p", "caption", `${caption}. ${history(event, recording)} ${CAVEAT}`),
    );
  });
}

function paintSheet(on, session, page, event) {
  const { rows } = page.montage;
  const height = (on.height - STRIP - AXIS - 30) / rows.length;
  const lanes = rows.map((_, index) => ({ middle: STRIP + 18 + (index + 0.5) * height, height }));
  if (session.detection?.threshold) write(on, "muted", "probability", 12 - on.gutter, STRIP / 2);
  rows.forEach(({ title, side, remark }, index) => {
    on.pen.save();
    on.pen.beginPath();
    on.pen.rect(-on.gutter, 0, on.gutter - 2, on.height);
    on.pen.clip();
    write(on, side ?? "ink", remark ? `${title} (${remark})` : title, 12 - on.gutter, lanes[index].middle);
    on.pen.restore();
  });
  paintTraces(on, session, page, lanes, event);
}

/** As an image, which takes a fraction of a canvas's memory. */
function picture(fromS, toS, layout, paint) {
  const canvas = document.createElement("canvas");
  paint(surface(canvas, fromS, toS, layout));
  return Object.assign(new Image(layout.width, layout.height), { src: canvas.toDataURL() });
}
