// Keys, buttons and menus. A button names its command in `data-command`.

import { offerDownload } from "./dialogs.js";
import { byId } from "./dom.js";
import { clamp } from "./times.js";

const COMMANDS = {
  next: (session) => session.step(1),
  previous: (session) => session.step(-1),
  accept: (session) => session.decide("accepted"),
  reject: (session) => session.decide("rejected"),
  add: (session) => session.addEvent(),
  undo: (session) => (session.review.undo(), session.reveal()),
  redo: (session) => (session.review.redo(), session.reveal()),
  forward: (session) => session.moveBy(session.spanS),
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
    readMenus(session);
  },
  download: offerDownload,
};
const KEYS = {
  n: "next",
  p: "previous",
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
  s: "download",
  "ctrl+s": "download",
};

/** Offer a new session's montages, and give it the settings that the menus show. */
export function setUpMenus(session) {
  byId("montage").replaceChildren(...session.montages.map(({ title }) => new Option(title)));
  readMenus(session);
}

/** `act` runs a change on the open session. */
export function listenToControls(act) {
  for (const button of document.querySelectorAll("[data-command]")) {
    button.addEventListener("click", () => act(COMMANDS[button.dataset.command]));
  }
  // A menu that was used with the mouse hands the arrow keys back to the traces.
  let clickedMenu = null;
  byId("menus").addEventListener("pointerdown", ({ target }) => (clickedMenu = target));
  byId("menus").addEventListener("change", ({ target }) => {
    act(readMenus);
    if (target === clickedMenu) target.blur();
    clickedMenu = null;
  });
  document.addEventListener("keydown", (press) => {
    const command = COMMANDS[KEYS[chord(press)]];
    const typing = press.target.matches("input[type=number], select");
    if (!command || typing || press.altKey || document.querySelector("dialog[open]")) return;
    press.preventDefault();
    act(command);
  });
}

function chord({ key, ctrlKey, metaKey, shiftKey }) {
  // Which signs need Shift depends on the keyboard.
  const shift = shiftKey && /^[a-z]/i.test(key);
  return `${ctrlKey || metaKey ? "ctrl+" : ""}${shift ? "shift+" : ""}${key?.toLowerCase()}`;
}

function turn(id, steps, session) {
  const menu = byId(id);
  menu.selectedIndex = clamp(menu.selectedIndex + steps, 0, menu.length - 1);
  readMenus(session);
}

function readMenus(session) {
  const chosen = (id) => Number(byId(id).value);
  session.rows = session.montages[byId("montage").selectedIndex].rows;
  session.uvPerMm = chosen("gain");
  session.filters = {
    highPassHz: chosen("high-pass"),
    lowPassHz: chosen("low-pass"),
    notchHz: chosen("notch"),
  };
  session.zoomTo(chosen("span"));
}
