// The WebSocket to a gateway, and to whichever takes its place.

/** The server sends something every 150 ms. */
const SILENCE_MS = 450;
const CHECK_MS = 50;
/** A gateway's standby is there at once. Whatever takes longer than these attempts can wait. */
const QUICK_ATTEMPTS = 20;
const QUICK_RETRY_MS = 100;
const SLOW_RETRY_MS = 2000;
/** Doubles with each attempt that runs out, so that a slow network gets through in the end. */
const FIRST_PATIENCE_MS = 1000;
const MOST_PATIENCE_MS = 16_000;
/** Tells the server that the page has not left, but gone on by another connection. */
const REPLACED = 4000;
/** About a second of voice. More than this is stale by the time that it leaves. */
const MAX_UNSENT_BYTES = 8192;

/** @typedef {import("./messages.js").ToPage} ToPage */

function open() {
  const url = new URL("../../radio/socket", import.meta.url);
  const socket = new WebSocket(url.href.replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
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
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      if (message.type === "heartbeat") return;
      resolve(message);
      socket.close();
    };
  });
}

/**
 * @typedef {object} Listener
 * @property {() => object[]} greeting The messages that each connection begins with.
 * @property {(message: ToPage) => void} onMessage
 * @property {(voice: ArrayBuffer) => void} onVoice
 * @property {() => void} onLoss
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
  #attempts = 0;
  #patience = FIRST_PATIENCE_MS;
  #timer = setInterval(() => this.#check(), CHECK_MS);

  /** @param {Listener} listener */
  constructor(listener) {
    this.#listener = listener;
    this.#check();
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

  close() {
    clearInterval(this.#timer);
    this.#dueAt = Infinity;
    this.#candidate = discard(this.#candidate, REPLACED);
    this.#current = discard(this.#current, 1000);
  }

  #check() {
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
    this.#dueAt = performance.now() + SILENCE_MS;
    if (typeof data !== "string") {
      this.#listener.onVoice(data);
      return;
    }
    const message = JSON.parse(data);
    if (message.type === "floor") {
      this.#attempts = 0;
      this.#patience = FIRST_PATIENCE_MS;
    }
    this.#listener.onMessage(message);
  }

  #lose() {
    this.#current = discard(this.#current, REPLACED);
    this.#listener.onLoss();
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
