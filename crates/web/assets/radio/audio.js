// The page's microphone and speaker.

import { playTone } from "./tones.js";

/** @typedef {{ timestamp: number, codes: Uint8Array }} Frame 20 ms of PCMU. */

/** Why this page can make no sound, if it cannot. */
export function soundObstacle() {
  if (!isSecureContext) {
    return (
      "Browsers give a page the microphone only over HTTPS, or on localhost. " +
      "Start the server with --http-cert and --http-key, and open its https:// address."
    );
  }
  return "AudioWorkletNode" in window ? null : "This browser is too old to be a radio.";
}

/** @type {Record<string, string>} */
const MICROPHONE_PROBLEMS = {
  NotAllowedError:
    "The microphone was refused. Allow it in this site's settings, beside the address, then press again.",
  NotFoundError: "No microphone was found. Plug one in, then press again.",
  NotReadableError: "The microphone cannot be opened. Another program may be using it.",
};

export class Sound {
  /**
   * Is given each frame from the microphone.
   * @type {(frame: Frame) => void}
   */
  onFrame = () => {};

  #context;
  #cutTone = () => {};
  #worklet;
  /** @type {Promise<MediaStream> | null} */
  #microphone = null;

  static async start() {
    const context = new AudioContext({ latencyHint: "interactive" });
    await context.audioWorklet.addModule(new URL("worklet.js", import.meta.url));
    return new Sound(context);
  }

  /** @param {AudioContext} context */
  constructor(context) {
    this.#context = context;
    this.#worklet = new AudioWorkletNode(context, "radio", {
      channelCount: 1,
      channelCountMode: "explicit",
      outputChannelCount: [1],
    });
    this.#worklet.port.onmessage = ({ data }) => this.onFrame(data);
    this.#worklet.connect(context.destination);
    for (const type of ["click", "touchend", "keydown"]) {
      addEventListener(type, () => context.resume());
    }
  }

  /** @param {() => void} onChange Is called whenever it is muted, or no longer. */
  watch(onChange) {
    this.#context.onstatechange = onChange;
  }

  /** Browsers play nothing until their page has been clicked or typed in. */
  get isMuted() {
    return this.#context.state !== "running";
  }

  /** Opens the microphone, unless it is open. Returns why it cannot be, if it cannot. */
  async openMicrophone() {
    // A phone stops a page's sound for a call, and does not start it again.
    this.#context.resume();
    this.#microphone ??= this.#connectMicrophone();
    try {
      await this.#microphone;
      return null;
    } catch (error) {
      this.#microphone = null;
      const known = error instanceof Error && MICROPHONE_PROBLEMS[error.name];
      return `${known || `The microphone fails (${error}).`} You can still listen.`;
    }
  }

  async closeMicrophone() {
    const opening = this.#microphone;
    this.#microphone = null;
    for (const track of (await opening?.catch(() => null))?.getTracks() ?? []) track.stop();
  }

  async #connectMicrophone() {
    // What is going on around a talker is worth hearing, so it is not suppressed as noise.
    const audio = { channelCount: 1, echoCancellation: true, noiseSuppression: false };
    const stream = await navigator.mediaDevices.getUserMedia({ audio });
    const source = this.#context.createMediaStreamSource(stream);
    source.connect(this.#worklet);
    stream.getTracks()[0].onended = () => {
      source.disconnect();
      this.#microphone = null;
    };
    return stream;
  }

  /**
   * @param {number} ssrc Whose voice it is. Different talkers are mixed.
   * @param {Frame} frame
   */
  play(ssrc, frame) {
    this.#worklet.port.postMessage({ ssrc, ...frame });
  }

  /** @param {import("./tones.js").Tone} name */
  tone(name) {
    // Those that have waited would all sound at once.
    if (this.isMuted) this.#cutTone();
    this.#cutTone = playTone(this.#context, name);
    return this.#cutTone;
  }
}
