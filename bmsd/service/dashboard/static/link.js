// The link to the service: one loop that signs in, lists the packs and keeps one pack's stream open, for ever.

import { getJson, openStream } from "./api.js";
import { askForToken } from "./sign-in.js";

/** The time between two polls. A quiet pack sends nothing, so the polls also show that the link is alive. */
const ROUND_MS = 4000;
/** The first wait after a failure. It doubles up to ROUND_MS. */
const FIRST_RETRY_MS = 500;
/** Figures cannot be read faster than the first; the second bounds the traffic of a large pack. */
const MOST_HZ = 4;
const MOST_CELLS_A_SECOND = 2000;

export class Link {
  /** "connecting", "live", "offline", "locked", or "missing" if there is no such pack. */
  state = "connecting";
  packs = [];
  banks = [];
  problems = [];
  /** By pack: what its recording has come to, or null if it has none. */
  recordings = {};
  /** The newest document of the pack that is followed. */
  pack = null;
  /** Why the service last closed the stream, if it said. */
  refusal = "";

  #wanted;
  #onChange;
  #socket = null;
  #name = null;
  #retryMs = FIRST_RETRY_MS;
  #wake = () => {};

  /** `wanted()` gives the name of the pack to follow. Where it gives none, the first is followed. */
  constructor(wanted, onChange) {
    this.#wanted = wanted;
    this.#onChange = onChange;
  }

  async run() {
    addEventListener("online", () => this.#wake());
    document.addEventListener("visibilitychange", () => this.#wake());
    for (;;) {
      const status = await getJson("dashboard/status");
      if (status && !status.authorized) {
        this.pack = null;
        this.#drop("locked");
        await askForToken();
        continue;
      }
      const packs = status && (await getJson("api/v1/packs"));
      if (packs) {
        [this.packs, this.banks, this.problems] = [packs, status.banks, status.problems];
        this.recordings = status.recordings ?? {};
        this.#follow();
      } else {
        this.#drop("offline");
      }
      await this.#pause(this.#socket ? ROUND_MS : 0);
      if (!this.#socket) await this.#backOff();
    }
  }

  /** That of the pack that is followed, if its source is a recording. */
  get recording() {
    return this.pack && Object.hasOwn(this.recordings, this.pack.name) ? this.recordings[this.pack.name] : null;
  }

  /** Call it when `wanted()` may have changed. */
  reconsider() {
    if (this.state === "live" || this.state === "missing") this.#follow();
  }

  #follow() {
    const chosen = this.packs.find(({ name }) => !this.#wanted() || name === this.#wanted());
    if (!chosen) {
      this.pack = null;
      return this.#drop("missing");
    }
    if (!this.#socket || chosen.name !== this.#name) {
      this.#close();
      this.#name = chosen.name;
      this.#socket = openStream(chosen.name, Math.min(MOST_HZ, MOST_CELLS_A_SECOND / chosen.cell_count));
      this.#socket.onmessage = ({ data }) => {
        [this.pack, this.state, this.refusal, this.#retryMs] = [JSON.parse(data), "live", "", FIRST_RETRY_MS];
        this.#onChange();
      };
      this.#socket.onclose = ({ reason }) => {
        this.refusal = reason;
        this.#drop("offline");
        this.#wake();
      };
    }
    this.#onChange();
  }

  #close() {
    if (!this.#socket) return;
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
  }

  #drop(state) {
    this.#close();
    [this.state, this.problems] = [state, []];
    this.#onChange();
  }

  async #backOff() {
    await this.#pause(this.#retryMs);
    this.#retryMs = Math.min(2 * this.#retryMs, ROUND_MS);
  }

  #pause(ms) {
    return new Promise((resolve) => {
      this.#wake = resolve;
      setTimeout(resolve, ms);
    });
  }
}
