// Calls to the server that served this page. The token stays in memory.

import { ask, byId } from "./dom.js";

const API = "review/api/";
let token = "";
let asking = null;

export const UNREACHABLE = "The server cannot be reached";
/** `reached` is called at each reply. `restore` may bring back a recording that the server lost. */
export const hooks = { reached: () => {}, restore: null };

/** The reply to a call, as JSON or as an "arraybuffer". An error has a `status`: 0 if unsent. */
export async function call(name, request = {}, kind = "json") {
  const attempt = (body) => authorised(() => send(name, JSON.stringify(body)), kind);
  try {
    return await attempt(request);
  } catch (error) {
    const recording = error.status === 410 && (await hooks.restore?.(request.recording));
    if (!recording) throw error;
    return attempt({ ...request, recording });
  }
}

/** `onProgress` is called with the fraction of the file that has been sent. */
export function upload(file, signal, onProgress) {
  const body = new FormData();
  body.append("file", file);
  return authorised(() => send("upload", body, signal, onProgress), "json");
}

/** A call that outlives the page. */
export function callAndLeave(name, request) {
  const headers = { "Content-Type": "application/json" };
  if (token) headers.Authorization = `Bearer ${token}`;
  const body = JSON.stringify(request);
  fetch(API + name, { method: "POST", headers, body, keepalive: true }).catch(() => {});
}

async function authorised(request, kind) {
  let tried = token;
  let reply = await request();
  while (reply.status === 401) {
    if (tried === token) await (asking ??= askForToken().finally(() => (asking = null)));
    if (!token) throw failure("The service needs its access token.", 401);
    tried = token;
    reply = await request();
  }
  if (reply.status === 200) return kind === "json" ? parsed(reply) : reply.response;
  const message = parsed(reply)?.error ?? `The server answered with status ${reply.status}.`;
  throw failure(message, reply.status);
}

async function askForToken() {
  byId("token-refused").hidden = token === "";
  byId("token").value = "";
  token = (await ask("token-dialog")) ? byId("token").value.trim() : "";
}

function parsed({ response }) {
  try {
    return JSON.parse(new TextDecoder().decode(response));
  } catch {
    return null;
  }
}

function failure(message, status) {
  return Object.assign(new Error(message), { status });
}

// Unlike fetch, XMLHttpRequest reports how much of an upload has gone.
function send(name, body, signal, onProgress) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open("POST", API + name);
    request.responseType = "arraybuffer";
    if (typeof body === "string") request.setRequestHeader("Content-Type", "application/json");
    if (token) request.setRequestHeader("Authorization", `Bearer ${token}`);
    if (onProgress) request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    request.onload = () => (hooks.reached(), resolve(request));
    request.onabort = () => reject(signal?.reason ?? failure("The request was cancelled.", 0));
    const cut = onProgress ? ", or it cut the upload off as too large" : "";
    request.onerror = () => reject(failure(`${UNREACHABLE}${cut}.`, 0));
    signal?.addEventListener("abort", () => request.abort());
    request.send(body);
  });
}
