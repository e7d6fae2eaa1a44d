// A use of the emergency button, from the press until the server has acknowledged it.

import { sentence } from "../lib/words.js";

const REPEAT_MS = 1000;

export class PendingEmergency {
  /**
   * What the server has yet to acknowledge: an emergency, or its cancellation.
   * @type {boolean | null}
   */
  on = null;
  /**
   * What the server says is in the way.
   * @type {string | null}
   */
  hindrance = null;

  #send;
  #number = 0;
  #timer = 0;

  /** @param {(message: object) => void} send */
  constructor(send) {
    this.#send = send;
  }

  /** @param {boolean} on */
  begin(on) {
    this.end();
    this.on = on;
    this.#number++;
    this.#timer = setInterval(() => this.repeat(), REPEAT_MS);
    this.repeat();
  }

  repeat() {
    if (this.on !== null) this.#send({ type: "emergency", on: this.on, number: this.#number });
  }

  /**
   * Returns why it is refused, if it is.
   * @param {import("./messages.js").EmergencyAnswer} answer
   */
  hear(answer) {
    if (answer.number !== this.#number || this.on === null) return null;
    if (answer.outcome === "hindered") this.hindrance = sentence(answer.why);
    else this.end();
    return answer.outcome === "forbidden" ? sentence(answer.why) : null;
  }

  end() {
    clearInterval(this.#timer);
    this.on = null;
    this.hindrance = null;
  }
}
