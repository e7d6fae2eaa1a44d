// The alarm for emergency alerts. It repeats until each has been silenced, or has ended.

const EVERY_MS = 5000;
const CHECK_MS = 200;
/** One that leaves the list may come back, as after a reconnection, so they are not forgotten then. */
const MAX_SILENCED = 1000;

/** @typedef {{ group: string, user: string, raised_at: string | number }} Raised */

/** @param {Raised} alert */
export const keyOf = ({ group, user, raised_at }) => JSON.stringify([group, user, raised_at]);

export class Alarm {
  /** @type {string[]} */
  #unsilenced = [];
  /** @type {string[]} */
  #silenced = [];
  #dueAt = 0;
  #button;

  /**
   * @param {HTMLElement} button It silences the alerts that stand, on this page only.
   * @param {() => boolean} sound Says whether it could. If not, it is soon asked again.
   */
  constructor(button, sound) {
    this.#button = button;
    button.onclick = () => {
      this.#silenced = [...this.#silenced, ...this.#unsilenced].slice(-MAX_SILENCED);
      this.#dueAt = 0;
      this.follow([]);
    };
    setInterval(() => {
      const isDue = this.#unsilenced.length && performance.now() >= this.#dueAt;
      if (isDue && sound()) this.#dueAt = performance.now() + EVERY_MS;
    }, CHECK_MS);
  }

  /** @param {Raised[]} alerts All that stand. */
  follow(alerts) {
    this.#unsilenced = alerts.map(keyOf).filter((key) => !this.#silenced.includes(key));
    this.#button.hidden = !this.#unsilenced.length;
  }
}
