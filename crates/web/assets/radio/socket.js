// The WebSocket to a gateway, and to whichever takes its place.

/** The server sends something every 150 ms. */
const SILENCE_MS = 450;
/** After this much silence the contact is lost, whatever the sockets say of themselves. */
const LOSS_MS = 1000;
const CHECK_MS = 50;
const LOG_IN_PATIENCE_MS = 10_000;
/** A gateway's standby is there at once. Whatever takes longer than these attempts can wait. */
const QUICK_ATTEMPTS = 20;
const QUICK_RETRY_MS = 100;
const SLOW_RETRY_MS = 2000;
/** Doubles with each attempt that runs out, so that a slow network gets through in the end. */
const FIRST_PATIENCE_MS = 1000;
const MOST_PATIENCE_MS = 8000;
/** Tells the server that the page has not left, but gone on by another connection. */
const REPLACED = 4000;
/** The server cannot serve radios yet, as before it has read its store. */
const TRY_AGAIN = 1013;
/** About a second of voice. More than this is stale by the time that it leaves. */
const MAX_UNSENT_BYTES = 8192;

/** @typedef {import("./messages.js").ToPage} ToPage */

let wasToldToWait = false;

function open() {
  const url = new URL("../../radio/socket", import.meta.url);
  const socket = new WebSocket(url.href.replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  socket.addEventListener("close", ({ code }) => {
    wasToldToWait = code === TRY_AGAIN;
  });
  return socket;
}

/**
 * The server's answer to these credentials, or null if it gives none.
 * @param {import("./messages.js").Credentials} credentials
 * @returns {Promise<ToPage | null>}
 */
export function logIn(credentials) {
  const socket = open();
  socket.onopen = () => socket.send(JSON.stringify({ type: "log_in", with: credentials }));
  return new Promise((resolve) => {
    socket.onclose = () => resolve(null);
    setTimeout(() => resolve(discard(socket, REPLACED)), LOG_IN_PATIENCE_MS);
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if (message.type !== "welcome" && message.type !== "refused") return;
      resolve(message);
      socket.close();
    };
  });
}

/** Why a WebSocket has failed, which a browser does not tell a page. */
export async function diagnose() {
  if (wasToldToWait) return "The server is not ready yet.";
  const page = new URL("../../radio", import.meta.url);
  const answer = await fetch(page, { method: "HEAD", cache: "no-store" }).catch(() => null);
  return answer?.ok
    ? "The server answers, but its WebSocket does not. A proxy on the way must pass WebSockets at /radio/socket."
    : "The server does not answer.";
}

/**
 * @typedef {object} Listener
 * @property {() => object[]} greeting The messages that each connection begins with.
 * @property {(message: ToPage) => void} onMessage
 * @property {(voice: ArrayBuffer) => void} onVoice
 * @property {(hasContact: boolean) => void} onContact Whether it is tuned and hears the server.
 */

/** Connects again until it is closed. One that is only silent is kept until the next one works. */
export class Connection {
  #listener;
  /** @type {WebSocket | null} */
  #current = null;
  /** @type {WebSocket | null} */
  #candidate = null;
  /** When to make the next attempt, unless the current socket is heard from. */
  #dueAt = 0;
  /** The current socket has got as far as the group. */
  #isTuned = false;
  #hasContact = false;
  #heardAt = -Infinity;
  /** Two checks must find it silent, since a page that has been paused may run one before it reads. */
  #wasSilent = false;
  #attempts = 0;
  #patience = FIRST_PATIENCE_MS;
  #timer = setInterval(() => this.#check(), CHECK_MS);

  /** @param {Listener} listener */
  constructor(listener) {
    this.#listener = listener;
    this.#check();
  }

  /** Whether the server is heard from, even if it has yet to tune this radio. */
  get isHeard() {
    return this.#current !== null && performance.now() - this.#heardAt <= LOSS_MS;
  }

  /** @param {object} message */
  send(message) {
    if (this.#current?.readyState === WebSocket.OPEN) this.#current.send(JSON.stringify(message));
  }

  /** @param {Uint8Array} voice */
  sendVoice(voice) {
    const socket = this.#current;
    if (socket?.readyState === WebSocket.OPEN && socket.bufferedAmount < MAX_UNSENT_BYTES) {
      socket.send(voice);
    }
  }

  /** Connects again soon. That the server is about to hang up is no loss of contact. */
  renew() {
    if (this.#current) this.#current.onclose = null;
    this.#dueAt = performance.now() + QUICK_RETRY_MS;
  }

  close() {
    clearInterval(this.#timer);
    this.#dueAt = Infinity;
    this.#candidate = discard(this.#candidate, REPLACED);
    this.#current = discard(this.#current, 1000);
  }

  #check() {
    const isSilent = !this.isHeard;
    if (isSilent && this.#wasSilent) this.#setContact(false);
    this.#wasSilent = isSilent;
    if (performance.now() < this.#dueAt) return;
    if (this.#candidate) this.#patience = Math.min(2 * this.#patience, MOST_PATIENCE_MS);
    if (this.#candidate && this.#current) this.#lose();
    discard(this.#candidate, REPLACED);
    const socket = open();
    this.#candidate = socket;
    this.#dueAt = performance.now() + this.#patience;
    socket.onopen = () => this.#adopt(socket);
    socket.onclose = () => {
      this.#candidate = null;
      this.#retry();
    };
  }

  /** @param {WebSocket} socket */
  #adopt(socket) {
    discard(this.#current, REPLACED);
    this.#candidate = null;
    this.#current = socket;
    this.#isTuned = false;
    this.#dueAt = performance.now() + this.#patience;
    socket.onmessage = ({ data }) => this.#receive(data);
    socket.onclose = () => {
      this.#lose();
      if (!this.#candidate) this.#retry();
    };
    for (const message of this.#listener.greeting()) this.send(message);
  }

  /** @param {string | ArrayBuffer} data */
  #receive(data) {
    this.#candidate = discard(this.#candidate, REPLACED);
    this.#heardAt = performance.now();
    this.#dueAt = this.#heardAt + SILENCE_MS;
    if (this.#isTuned) this.#setContact(true);
    if (typeof data !== "string") {
      this.#listener.onVoice(data);
      return;
    }
    const message = JSON.parse(data);
    if (message.type === "floor") {
      this.#attempts = 0;
      this.#patience = FIRST_PATIENCE_MS;
      this.#isTuned = true;
    }
    this.#listener.onMessage(message);
    if (this.#isTuned && this.#current) this.#setContact(true);
  }

  #lose() {
    this.#current = discard(this.#current, REPLACED);
    this.#setContact(false);
  }

  /** @param {boolean} hasContact */
  #setContact(hasContact) {
    if (hasContact === this.#hasContact) return;
    this.#hasContact = hasContact;
    this.#listener.onContact(hasContact);
  }

  #retry() {
    const wait = this.#attempts < QUICK_ATTEMPTS ? QUICK_RETRY_MS : SLOW_RETRY_MS;
    this.#dueAt = performance.now() + (this.#attempts++ ? wait : 0);
    this.#check();
  }
}

/**
 * Closes a socket, and hears no more of it.
 * @param {WebSocket | null} socket
 * @param {number} code
 */
function discard(socket, code) {
  if (socket) Object.assign(socket, { onopen: null, onmessage: null, onclose: null }).close(code);
  return null;
}
