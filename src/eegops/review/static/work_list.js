// The table of a folder's recordings, in the server's order: the most useful to review first.

import { byId, counted, element, setText } from "./dom.js";
import { elapsed, localTime, percent } from "./times.js";

const SETTLED = ["labelled", "done", "failed"];
/** A row is built again only when it has changed, so that a click on it is not lost. */
const built = new Map();

/** In the review of a run, the work is its errors. */
export function needsWork({ state, missed, false_alarms: falseAlarms }) {
  if (missed !== undefined) return missed + falseAlarms > 0;
  return !SETTLED.includes(state);
}

export function drawWorkList(rows, { model, run, rule }) {
  const body = byId("recordings");
  const items = rows.map((row) => {
    const [text, known] = [JSON.stringify(row), built.get(row.recording)];
    if (known?.text === text) return known.item;
    const item = tableRow(row, run);
    known?.item.replaceWith(item);
    built.set(row.recording, { text, item });
    return item;
  });
  if (items.some((item, at) => item !== body.children[at])) body.replaceChildren(...items);
  const busy = rows.filter(({ search }) => search === "waiting" || search === "running").length;
  const toDecide = rows.reduce((sum, row) => sum + row.to_decide, 0);
  const progress = busy ? `${busy} still to search` : "all searched";
  const counts = model && !run ? [`${counted(toDecide, "event")} to decide`, progress] : [];
  const toSettle = rows.reduce((sum, row) => sum + row.to_settle, 0);
  if (toSettle) counts.push(`${counted(toSettle, "disagreement")} to settle`);
  byId("work-rule").hidden = !rows.some((row) => row.others.length || row.to_settle);
  setText("work-rule", `Readers' verdicts are joined by ${rule}.`);
  const unscored = rows.filter((row) => row.unscored).length;
  if (unscored) counts.push(`${unscored} with no predictions`);
  const open = `${rows.filter(needsWork).length} ${run ? "with errors" : "to review"}`;
  setText("work-summary", [counted(rows.length, "recording"), open, ...counts].join(" · "));
}

function tableRow(row, run) {
  const link = element("a", "", row.file);
  link.href = `#${row.recording}`;
  const problems = [row.error, ...row.doubts].filter(Boolean);
  const figure = (text) => element("td", "figure", text || "");
  const item = element(
    "tr",
    "",
    element("td", "name", link, ...problems.map((text) => element("p", "problem", text))),
    ...(run ? errorCells(row) : []),
    element("td", "", element("span", `state ${row.state.replaceAll(" ", "-")}`, row.state)),
    element("td", "", row.patient),
    figure(row.duration_s && elapsed(row.duration_s)),
    figure(row.to_decide),
    figure(row.candidates),
    figure(row.to_settle),
    figure(row.seizures),
    figure(row.rejected),
    figure(row.read && percent(row.read)),
    element("td", "", row.others.map(([name, share]) => `${name} ${percent(share)}`).join(", ")),
    element("td", "figure", detectionCell(row)),
    element("td", "", row.source),
    element("td", "", row.by ? `${row.by}, ${localTime(row.at)}` : ""),
  );
  item.addEventListener("click", ({ target }) => {
    // The address stays at a recording that failed to open.
    if (location.hash === link.hash) dispatchEvent(new HashChangeEvent("hashchange"));
    else if (target !== link && getSelection().isCollapsed) location.hash = link.hash;
  });
  return item;
}

function errorCells({ missed, false_alarms: falseAlarms, unscored }) {
  if (unscored) {
    return [Object.assign(element("td", "unscored", `no predictions: ${unscored}`), { colSpan: 2 })];
  }
  return [missed, falseAlarms].map((count) => element("td", count ? "figure errors" : "figure", count));
}

function detectionCell({ search, progress, highest }) {
  if (search === "done") return highest?.toFixed(2) ?? "";
  if (search !== "running") return search === "off" ? "" : search;
  return Object.assign(element("progress", ""), { value: progress, ariaLabel: "Searched" });
}
