// The tones that radio users know.

/** @typedef {keyof typeof TONES} Tone */

/** Each note's pitch in Hz, and its length in milliseconds. A pitch of 0 is a rest. */
const TONES = {
  granted: [
    [900, 60],
    [1200, 80],
  ],
  queued: [
    [700, 60],
    [0, 60],
    [700, 60],
  ],
  denied: [[350, 360]],
  revoked: [
    [1000, 100],
    [750, 100],
    [500, 160],
  ],
  noContact: [
    [400, 150],
    [0, 80],
    [400, 150],
    [0, 80],
    [400, 150],
  ],
  contact: [
    [600, 70],
    [800, 70],
    [1000, 70],
  ],
  emergency: [
    [960, 200],
    [770, 200],
    [960, 200],
    [770, 200],
  ],
  alert: [
    [1400, 120],
    [1800, 120],
    [1400, 120],
    [1800, 120],
    [1400, 120],
    [1800, 120],
  ],
};
const TONE_LEVEL = 0.2;
/** Each note fades in and out over this many seconds, or it would click. */
const FADE = 0.005;

/**
 * Returns a function that cuts it short.
 * @param {AudioContext} context
 * @param {Tone} name
 */
export function playTone(context, name) {
  const output = new GainNode(context);
  output.connect(context.destination);
  let start = context.currentTime;
  for (const [frequency, ms] of TONES[name]) {
    const end = start + ms / 1000;
    const oscillator = new OscillatorNode(context, { frequency });
    const volume = new GainNode(context, { gain: 0 });
    volume.gain.setTargetAtTime(TONE_LEVEL, start, FADE / 3);
    volume.gain.setTargetAtTime(0, end - FADE, FADE / 3);
    oscillator.connect(volume).connect(output);
    oscillator.start(start);
    oscillator.stop(end);
    start = end;
  }
  return () => output.disconnect();
}
