// Text reaches the page only as text nodes, so nothing in a file can become markup.

export function byId(id) {
  return document.getElementById(id);
}

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** A live region is read out whenever it is written to, so only a change is written. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** Show a dialog. Gives the value of the button that closed it, or "". */
export function ask(id) {
  const dialog = byId(id);
  dialog.returnValue = "";
  dialog.querySelector(".cancel").onclick = () => dialog.close("");
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true });
  });
}

/** `crypto.randomUUID` is missing where the page is served without TLS beyond loopback. */
export function randomId() {
  return [...crypto.getRandomValues(new Uint32Array(3))].map((n) => n.toString(36)).join("");
}


/** Why a key or a click did nothing. It is shown until the next one. */
export class Hint extends Error {}
