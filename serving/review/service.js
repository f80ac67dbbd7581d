// Requests to the service that served this page. The token stays in memory.

import { askForToken } from "./dialogs.js";

let token = "";

export function fetchModel() {
  return authorised(() => send("GET", "model"));
}

/** `onProgress` is told the fraction of the file that has been sent. */
export async function detect(file, signal, onProgress) {
  // A small request finds out whether a token is needed before a large one is refused.
  await fetchModel();
  const body = new FormData();
  body.append("file", file);
  return authorised(() => send("POST", "detect?trace=true", { body, signal, onProgress }));
}

async function authorised(request) {
  let reply = await request();
  while (reply.status === 401) {
    token = await askForToken(token !== "");
    if (!token) throw new Error("The service needs its access token.");
    reply = await request();
  }
  if (reply.status === 200 && reply.response) return reply.response;
  const { message, error } = reply.response ?? {};
  const said = [message, error].find((text) => typeof text === "string");
  throw new Error(said ?? `The service answered with status ${reply.status}.`);
}

// Unlike fetch, XMLHttpRequest reports how much of an upload has gone.
function send(method, path, { body, signal, onProgress } = {}) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open(method, path);
    request.responseType = "json";
    if (token) request.setRequestHeader("Authorization", `Bearer ${token}`);
    request.upload.onprogress = ({ loaded, total }) => onProgress?.(loaded / total);
    request.onload = () => resolve(request);
    request.onabort = () => reject(signal.reason);
    request.onerror = () =>
      reject(new Error("The service cannot be reached, or it cut the upload off as too large."));
    signal?.addEventListener("abort", () => request.abort());
    request.send(body);
  });
}
