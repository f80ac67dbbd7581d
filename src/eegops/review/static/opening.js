// Putting a recording on screen, wherever it comes from.

import { setUpMenus } from "./controls.js";
import { offeredMontages } from "./custom_montages.js";
import { openRecording } from "./recording.js";
import { call } from "./service.js";
import { Session } from "./session.js";
import { spectrogramStrips } from "./spectrogram.js";
import { redraw, show } from "./stage.js";
import * as status from "./status.js";

/** `save` is called with each change to the review. */
export async function newSession(key, name, model, save = () => {}) {
  const recording = await openRecording(key, name);
  return new Session(recording, await offeredMontages(recording), model, save);
}

/** `place` is where the reader left this recording, if they have been here. */
export function begin(session, place = null) {
  show(session);
  setUpMenus(session, place?.gain);
  session.moveTo(place?.startS ?? 0);
  session.placed = place !== null;
  session.goToWork();
  redraw();
  addSpectrogram(session);
}

async function addSpectrogram(session) {
  try {
    const reply = await call("spectrogram", { recording: session.recording.key });
    session.spectrogram = spectrogramStrips(reply);
  } catch (error) {
    session.spectrogram = [];
    if (!session.closed) {
      const again = () => addSpectrogram(session);
      status.showError(`There is no spectrogram. ${error.message}`, again, "spectrogram");
    }
  }
  redraw();
}
