// Keeps one fetched thing up to date: asked again when it may have changed, but never too often.

/** The pause after drawing, as a multiple of the time that it took, so that a slow phone stays usable. */
const REST_SHARE = 8;
const LEAST_REST_MS = 2000;
const MOST_REST_MS = 8000;

export class Refresher {
  #redraw;
  #subject;
  #version;
  #timer = 0;
  #turn = 0;
  #busy = false;

  constructor(redraw) {
    this.#redraw = redraw;
  }

  /** Whether this is another subject than the last. It is then fetched at once, and an answer under way is dropped. */
  turnTo(subject) {
    if (subject === this.#subject) return false;
    this.#subject = subject;
    this.#forget();
    return true;
  }

  /** `ask()` gives an answer or null, and `show` takes that. Without a link, all is asked anew once there is one. */
  async keep(live, version, ask, show) {
    if (!live) return this.#forget();
    if (this.#busy || version === this.#version) return;
    this.#busy = true;
    const turn = this.#turn;
    const answer = await ask();
    if (turn !== this.#turn) return;
    const beganMs = performance.now();
    if (answer) this.#version = version;
    try {
      show(answer);
    } finally {
      const restMs = Math.min(Math.max(LEAST_REST_MS, REST_SHARE * (performance.now() - beganMs)), MOST_REST_MS);
      this.#timer = setTimeout(() => {
        this.#busy = false;
        this.#redraw();
      }, restMs);
    }
  }

  #forget() {
    clearTimeout(this.#timer);
    this.#turn += 1;
    [this.#busy, this.#version] = [false, undefined];
  }
}
