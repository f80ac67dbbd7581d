// Keys, buttons and menus. A button names its command in `data-command`.

import { editMontages } from "./custom_montages.js";
import { byId } from "./dom.js";
import { offerDownload } from "./download.js";
import { showReport } from "./report.js";
import { recall, remember } from "./settings.js";
import { act, current, redraw } from "./stage.js";
import * as status from "./status.js";
import { clamp, pause } from "./times.js";
import { PIXELS_PER_MM } from "./traces.js";

const REMEMBERED = ["span", "high-pass", "low-pass", "notch"];
// With few rows, a lane is taller than any trace should be.
const TALLEST_TRACE = 50;
// A reader may press the next key before a page is drawn, but not long before.
const PATIENCE_S = 1.5;

const COMMANDS = {
  next: (session) => session.step(1),
  previous: (session) => session.step(-1),
  candidate: (session) => session.nextCandidate(),
  disagreement: (session) => session.nextDisagreement(),
  accept: (session) => session.decide("accepted"),
  reject: (session) => session.decide("rejected"),
  add: (session) => session.addEvent(),
  undo: (session) => (session.review.undo(), session.reveal()),
  redo: (session) => (session.review.redo(), session.reveal()),
  remove: (session) => session.removeEvent(),
  // Nobody reads at the speed of a key that is held down.
  forward: (session, held) => session.turn(byId("turning-reads").checked && !held),
  unread: (session) => session.goToUnread(),
  pageUnread: (session) => session.review.markUnread(session.pageSpan),
  allRead: (session) => session.markAllRead(),
  noneRead: ({ review, recording }) => review.markUnread([0, recording.endS]),
  back: (session) => session.moveBy(-session.spanS),
  nudgeForward: (session) => session.moveBy(session.spanS / 10),
  nudgeBack: (session) => session.moveBy(-session.spanS / 10),
  first: (session) => session.moveTo(0),
  last: (session) => session.moveTo(Infinity),
  zoomIn: (session) => turn("span", -1, session),
  zoomOut: (session) => turn("span", 1, session),
  larger: (session) => turn("gain", -1, session),
  smaller: (session) => turn("gain", 1, session),
  montage: (session) => {
    byId("montage").selectedIndex = (byId("montage").selectedIndex + 1) % session.montages.length;
    chosen("montage", session);
  },
  custom: async (session) => {
    const title = await editMontages(session);
    if (title === null) return;
    remember("montage", title);
    setUpMenus(session, session.chosenGain);
  },
  fit: (session) => setUpMenus(session, null),
  report: showReport,
  list: () => byId("to-list").click(),
  nextRecording: () => byId("next-recording").click(),
  nextError: () => byId("next-error").click(),
  previousError: () => byId("previous-error").click(),
  download: offerDownload,
};
const DECISIONS = [COMMANDS.accept, COMMANDS.reject, COMMANDS.add, COMMANDS.remove];
const KEYS = {
  n: "next",
  p: "previous",
  c: "candidate",
  d: "disagreement",
  j: "nextError",
  k: "previousError",
  a: "accept",
  r: "reject",
  e: "add",
  u: "undo",
  "shift+u": "redo",
  "ctrl+z": "undo",
  "ctrl+shift+z": "redo",
  arrowright: "forward",
  arrowleft: "back",
  pagedown: "forward",
  pageup: "back",
  "shift+arrowright": "nudgeForward",
  "shift+arrowleft": "nudgeBack",
  home: "first",
  end: "last",
  "+": "zoomIn",
  "=": "zoomIn",
  "-": "zoomOut",
  arrowup: "larger",
  arrowdown: "smaller",
  m: "montage",
  f: "fit",
  g: "unread",
  l: "list",
  "shift+n": "nextRecording",
  delete: "remove",
  "ctrl+p": "report",
  s: "download",
  "ctrl+s": "download",
};

const queued = [];

/** Offer a session's montages, and give it the reader's settings. Without a `gain`, it is fitted. */
export function setUpMenus(session, gain) {
  byId("montage").replaceChildren(...session.montages.map(({ title }) => new Option(title, title)));
  for (const id of ["montage", ...REMEMBERED]) choose(id, recall(id));
  readMenus(session);
  session.chosenGain = gain ?? null;
  choose("gain", gain ?? fittedGain(session));
  readMenus(session);
}

export function listenToControls() {
  for (const button of document.querySelectorAll("[data-command]")) {
    button.addEventListener("click", () => run(COMMANDS[button.dataset.command]));
  }
  // A menu that was used with the mouse hands the arrow keys back to the traces.
  let clickedMenu = null;
  document.addEventListener("pointerdown", ({ target }) => (clickedMenu = target.closest("select")));
  // An open menu keeps its keys to itself, all but their release.
  document.addEventListener("keyup", ({ key, target }) => {
    if (key === "Escape" && target.matches("select")) target.blur();
  });
  byId("menus").addEventListener("change", ({ target }) => {
    act((session) => chosen(target.id, session));
    if (target === clickedMenu) target.blur();
    clickedMenu = null;
  });
  document.addEventListener("keydown", (press) => {
    const command = COMMANDS[KEYS[chord(press)]];
    const isShut = press.target === clickedMenu;
    if (isShut && press.key !== "Tab") clickedMenu.blur();
    clickedMenu = null;
    // A field of a dialog that has just closed keeps the focus until the next frame.
    const typing =
      !isShut &&
      press.target.matches("input:not([type=checkbox]), select, textarea") &&
      press.target.checkVisibility();
    // Leaving a field saves it, and gives the keys back to the page.
    const done = /^(Enter|Escape)$/.test(press.key) && !press.shiftKey && !press.isComposing;
    if (document.querySelector("dialog[open]")) return;
    if (!byId("viewer").checkVisibility()) {
      // The bar of a run's errors stands over the work list too.
      const steps = command === COMMANDS.nextError || command === COMMANDS.previousError;
      if (steps && !typing && byId("next-error").checkVisibility()) command();
      return;
    }
    if (done && typing && !press.target.matches("select")) {
      press.preventDefault();
      press.target.blur();
    }
    if (!command || typing || press.altKey) return;
    press.preventDefault();
    run(command, press.repeat);
  });
  const reads = byId("turning-reads");
  reads.checked = recall("turning-reads", true);
  reads.addEventListener("change", () => remember("turning-reads", reads.checked));
}

/** Commands keep their order, and a decision waits until its page is on screen. */
async function run(command, held = false) {
  if (queued.push([command, held]) > 1) return;
  const session = current();
  status.clearError("hint");
  while (queued.length && session && session === current()) {
    const [next, isHeld] = queued[0];
    if (DECISIONS.includes(next) && !session.isDrawn) {
      await Promise.race([redraw(), pause(PATIENCE_S)]);
      if (!session.isDrawn || session !== current()) {
        status.showError("This page is not on screen yet, so nothing was decided.", null, "hint");
        break;
      }
    }
    act(() => next(session, isHeld));
    queued.shift();
  }
  queued.length = 0;
}

function chord({ key, ctrlKey, metaKey, shiftKey }) {
  // Which signs need Shift depends on the keyboard.
  const shift = shiftKey && /^[a-z]/i.test(key);
  return `${ctrlKey || metaKey ? "ctrl+" : ""}${shift ? "shift+" : ""}${key?.toLowerCase()}`;
}

function turn(id, steps, session) {
  const menu = byId(id);
  menu.selectedIndex = clamp(menu.selectedIndex + steps, 0, menu.length - 1);
  chosen(id, session);
}

/** A gain belongs to its recording. The other choices hold for every recording. */
function chosen(id, session) {
  if (id === "gain") session.chosenGain = byId(id).value;
  else remember(id, byId(id).value);
  readMenus(session);
}

function choose(id, value) {
  if ([...byId(id).options].some((option) => option.value === value)) byId(id).value = value;
}

/** The gain at which an ordinary trace comes nearest to filling its lane. */
function fittedGain({ recording, montage }) {
  if (!recording.typicalUv) return "10";
  const lane = clamp((byId("names").clientHeight - 80) / montage.rows.length, 15, TALLEST_TRACE);
  const wanted = (recording.typicalUv * PIXELS_PER_MM) / (0.75 * lane);
  const off = (value) => Math.abs(Math.log(value / wanted));
  const values = [...byId("gain").options].map(({ value }) => value);
  return values.reduce((best, value) => (off(value) < off(best) ? value : best));
}

function readMenus(session) {
  const number = (id) => Number(byId(id).value);
  session.montage = session.montages[byId("montage").selectedIndex];
  session.uvPerMm = number("gain");
  session.filters = {
    highPassHz: number("high-pass"),
    lowPassHz: number("low-pass"),
    notchHz: number("notch"),
  };
  session.zoomTo(number("span"));
}
