// The other readers' verdicts, the list of disagreements, and the dialog that settles one.

import { ask, byId, element, setText } from "./dom.js";
import { overlap, spanOf } from "./spans.js";
import { elapsed, localTime, spanText } from "./times.js";

let listed = null;

/** What the other readers said of an event. */
export function verdictsOn(event, { others }) {
  const isAbout = (one) => [spanOf(one), one.was].some((span) => span && overlap(span, spanOf(event)));
  const isSaid = ({ status, comment }) => status !== "removed" && (status !== "unreviewed" || comment);
  return others.filter((one) => isSaid(one) && isAbout(one));
}

export function verdictText({ by, at, status, comment, ...times }) {
  const verdict = status === "unreviewed" ? "commented" : `${status} ${spanText(spanOf(times))}`;
  return `${by} ${verdict}, ${at ? localTime(at) : "in the folder's labels"}${comment && `: “${comment}”`}`;
}

export function disagreementAt(event, { disagreements }) {
  return disagreements.find(({ span }) => overlap(span, spanOf(event)));
}

export function disagreementText({ votes, settled }) {
  const final = settled.map(({ by, at, seizures }) => [`settled by ${by}, ${localTime(at)}`, seizures]);
  return [...votes, ...final].map(([name, seizures]) => `${name}: ${vote(seizures)}`).join("; ");
}

export function drawDisagreements({ disagreements }) {
  if (listed === JSON.stringify(disagreements)) return;
  listed = JSON.stringify(disagreements);
  const open = disagreements.filter(({ state }) => state === "to settle").length;
  byId("disagreement-heading").hidden = disagreements.length === 0;
  setText("disagreement-count", `${open || "none"} to settle`);
  const items = disagreements.map((one, index) => {
    const button = (...content) => Object.assign(element("button", "", ...content), { value: index });
    const state = element("span", `status ${one.state.replaceAll(" ", "-")}`, one.state);
    const place = button(element("span", "time", elapsed(one.span[0])), state);
    const action = button(one.state === "settled" ? "Reopen" : "Settle…");
    [place.title, action.className] = [disagreementText(one), "action"];
    return element("li", "", place, action);
  });
  byId("disagreements").replaceChildren(...items);
}

/** `act` runs a change on the open session. */
export function listenToDisagreements(act) {
  byId("disagreements").addEventListener("click", ({ target }) => {
    const button = target.closest("button");
    if (!button) return;
    act((session) => {
      const disagreement = session.review.shared.disagreements[button.value];
      session.showDisagreement(disagreement);
      if (!button.matches(".action")) return;
      if (disagreement.state === "settled") return session.review.reopen(disagreement);
      return settle(session, disagreement);
    });
  });
  for (const id of ["settle-onset", "settle-end"]) {
    byId(id).addEventListener("input", () => (byId("settle-other").checked = true));
  }
}

function vote(seizures) {
  return seizures.length ? `seizure ${seizures.map(spanText).join(" and ")}` : "no seizure";
}

async function settle(session, disagreement) {
  const { span, votes, settled } = disagreement;
  const said = [...votes, ...settled.map(({ by, seizures }) => [`${by}, settling`, seizures])];
  const versions = [...Map.groupBy(said, ([, seizures]) => vote(seizures))].map(([text, own]) => ({
    text: `${text} (${own.map(([name]) => name).join(", ")})`,
    seizures: own[0][1],
  }));
  if (said.every(([, seizures]) => seizures.length)) versions.push({ text: vote([]), seizures: [] });
  const choices = versions.map(({ text }, value) => {
    const radio = Object.assign(element("input", ""), { type: "radio", name: "version", value });
    return element("label", "", radio, text);
  });
  byId("settle-choices").replaceChildren(...choices);
  const form = byId("settle-form");
  form.reset();
  [byId("settle-onset").value, byId("settle-end").value] = span.map((timeS) => timeS.toFixed(2));
  setText("settle-problem", "");
  let seizures;
  form.onsubmit = (submission) => {
    try {
      const typed = () => session.typedSpan(byId("settle-onset").value, byId("settle-end").value, span);
      seizures = versions[form.elements.version.value]?.seizures ?? [typed()];
    } catch (error) {
      submission.preventDefault();
      setText("settle-problem", error.message);
    }
  };
  if (await ask("settle-dialog")) session.review.settle(disagreement, seizures);
}
