// Requests to the service. Paths are relative, so the page also works under a proxy's path.

import { recall } from "./storage.js";

/** A link that has died without closing is noticed after this long. */
const PATIENCE_MS = 10_000;

export const packPath = (name) => `api/v1/packs/${encodeURIComponent(name)}`;

/** The answer, or null if there is none: each caller tries again in its own time. */
export const getJson = (path) => get(path, (response) => response.json());
export const getFile = (path) => get(path, (response) => response.blob());

async function get(path, read) {
  const token = recall("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  try {
    const response = await fetch(path, { headers, cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) });
    return response.ok ? await read(response) : null;
  } catch {
    return null;
  }
}

export function openStream(name, hz) {
  const url = new URL(`${packPath(name)}/stream?hz=${hz}`, document.baseURI);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  socket.onopen = () => recall("token") && socket.send(JSON.stringify({ token: recall("token") }));
  return socket;
}
