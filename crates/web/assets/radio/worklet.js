// The audio thread: the microphone to PCMU frames, and talkers' frames to the speaker.

const RATE = 8000;
const FRAME = 160;
const samplesIn = (/** @type {number} */ ms) => (ms * RATE) / 1000;

/** G.711 adds this, so that each of its segments starts at a power of two. */
const BIAS = 132;

/** @param {number} level From -1 to 1. */
function toPcmu(level) {
  const biased = Math.min(Math.abs(level) * 32768 + BIAS, 32767);
  const segment = 24 - Math.clz32(biased);
  return ~((level < 0 ? 0x80 : 0) | (segment << 4) | ((biased >> (segment + 3)) & 15)) & 0xff;
}

/** @param {number} code */
function fromPcmu(code) {
  const size = ((((~code & 15) << 3) + BIAS) << ((~code >> 4) & 7)) - BIAS;
  return (code & 0x80 ? size : -size) / 32768;
}

/** How far the resampling filter reaches to each side, in samples at 8 kHz. */
const REACH = 12;
const STEPS = 256;
/** One half of that filter: a sinc that passes the telephone band, under a Hann window. */
const KERNEL = Float32Array.from({ length: REACH * STEPS + 1 }, (_, step) => {
  const distance = step / STEPS;
  const sinc = step ? Math.sin(0.92 * Math.PI * distance) / (Math.PI * distance) : 0.92;
  return (sinc * (1 + Math.cos((Math.PI * distance) / REACH))) / 2;
});

/** Between 8 kHz and the sound card's rate. Not every browser lets a page choose that. */
class Resampler {
  #ring = new Float32Array(2048);
  #written = 0;
  #position = 0;
  #step;
  /** The input samples in one sample at 8 kHz. */
  #stretch;

  /**
   * @param {number} from
   * @param {number} to
   */
  constructor(from, to) {
    this.#step = from / to;
    this.#stretch = from / RATE;
  }

  /** @param {number} level */
  push(level) {
    this.#ring[this.#written++ % this.#ring.length] = level;
  }

  get isReady() {
    return this.#position + REACH * this.#stretch < this.#written;
  }

  pull() {
    const reach = REACH * this.#stretch;
    let sum = 0;
    for (
      let at = Math.max(0, Math.ceil(this.#position - reach));
      at < this.#position + reach;
      at++
    ) {
      const step = Math.round((Math.abs(at - this.#position) / this.#stretch) * STEPS);
      sum += this.#ring[at % this.#ring.length] * KERNEL[step];
    }
    this.#position += this.#step;
    return sum / this.#stretch;
  }
}

/** How long voice waits before it is played, at first and at most. It follows how late packets are. */
const LEAST_DELAY = samplesIn(40);
const MOST_DELAY = samplesIn(160);
/** Voice that would wait longer than this is played at once, in place of what is older. */
const MOST_WAITING = samplesIn(600);
const FORGOTTEN_AFTER = samplesIn(1500);
const PACKETS_TO_JUDGE_BY = 50;

/** One talker's jitter buffer. Packets are placed by their timestamps, so a lost one leaves a gap. */
class Talker {
  #ring = new Float32Array(8192);
  /** The timestamp that is played next. */
  #playing = 0;
  #newest = 0;
  #delay = LEAST_DELAY;
  /**
   * How early the recent packets came.
   * @type {number[]}
   */
  #leads = [];

  /** @param {number} timestamp That of its first packet. */
  constructor(timestamp) {
    this.#restartAt(timestamp);
  }

  /**
   * @param {number} timestamp
   * @param {Uint8Array} codes
   */
  push(timestamp, codes) {
    const lead = (timestamp - this.#playing) | 0;
    const advance = (timestamp - this.#newest) | 0;
    if (lead < 0 && advance < 0 && advance > -MOST_WAITING) return;
    if (lead < 0) this.#delay = Math.min(this.#delay + FRAME, MOST_DELAY);
    if (lead < 0 || lead > MOST_WAITING) this.#restartAt(timestamp);
    else this.#catchUp(lead);
    if (((timestamp - this.#newest) | 0) > 0) this.#newest = timestamp;
    codes.forEach((code, offset) => {
      this.#ring[(timestamp + offset) & (this.#ring.length - 1)] = fromPcmu(code);
    });
  }

  /** @param {number} timestamp */
  #restartAt(timestamp) {
    this.#ring.fill(0);
    this.#playing = (timestamp - this.#delay) | 0;
    this.#newest = timestamp;
    this.#leads = [];
  }

  /**
   * Skips ahead if every packet has come earlier than it need have, as after a stall.
   * @param {number} lead
   */
  #catchUp(lead) {
    if (this.#leads.push(lead) < PACKETS_TO_JUDGE_BY) return;
    const margin = Math.min(...this.#leads);
    if (margin > this.#delay - FRAME) this.#delay = Math.max(this.#delay - FRAME, LEAST_DELAY);
    const spare = margin - this.#delay;
    if (spare > FRAME / 2) for (let skipped = 0; skipped < spare; skipped++) this.pull();
    this.#leads = [];
  }

  pull() {
    const at = this.#playing & (this.#ring.length - 1);
    const level = this.#ring[at];
    this.#ring[at] = 0;
    this.#playing = (this.#playing + 1) | 0;
    return level;
  }

  get hasEnded() {
    return ((this.#playing - this.#newest) | 0) > FORGOTTEN_AFTER;
  }
}

const MAX_TALKERS = 64;

class Radio extends AudioWorkletProcessor {
  #fromMicrophone = new Resampler(sampleRate, RATE);
  #toSpeaker = new Resampler(RATE, sampleRate);
  #frame = new Uint8Array(FRAME);
  #captured = 0;
  /**
   * By SSRC.
   * @type {Map<number, Talker>}
   */
  #talkers = new Map();

  constructor() {
    super();
    this.port.onmessage = ({ data: { ssrc, timestamp, codes } }) => {
      if (!this.#talkers.has(ssrc) && this.#talkers.size < MAX_TALKERS) {
        this.#talkers.set(ssrc, new Talker(timestamp));
      }
      this.#talkers.get(ssrc)?.push(timestamp, codes);
    };
  }

  /**
   * @param {Float32Array[][]} inputs
   * @param {Float32Array[][]} outputs
   */
  process([[microphone]], [[speaker]]) {
    for (const level of microphone ?? []) this.#capture(level);
    for (const [ssrc, talker] of this.#talkers) if (talker.hasEnded) this.#talkers.delete(ssrc);
    for (let at = 0; at < speaker.length; at++) {
      while (!this.#toSpeaker.isReady) this.#toSpeaker.push(this.#mix());
      speaker[at] = this.#toSpeaker.pull();
    }
    return true;
  }

  /** @param {number} level */
  #capture(level) {
    this.#fromMicrophone.push(level);
    while (this.#fromMicrophone.isReady) {
      this.#frame[this.#captured++ % FRAME] = toPcmu(this.#fromMicrophone.pull());
      if (this.#captured % FRAME === 0) {
        this.port.postMessage({ timestamp: this.#captured - FRAME, codes: this.#frame });
      }
    }
  }

  #mix() {
    let sum = 0;
    for (const talker of this.#talkers.values()) sum += talker.pull();
    return sum;
  }
}

registerProcessor("radio", Radio);
