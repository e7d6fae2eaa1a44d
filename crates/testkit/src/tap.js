// Runs before a page's own scripts, and records its microphone and its speaker.

const recorded = { microphone: [], speaker: [] };
globalThis.recorded = recorded;

const TAP = `registerProcessor("tap", class extends AudioWorkletProcessor {
  levels = [];
  process([[input]]) {
    if (!this.levels.length) this.at = Date.now();
    for (let at = 0; at < 128; at++) this.levels.push(Math.round((input?.[at] ?? 0) * 32767));
    if (this.levels.length >= 2048) this.port.postMessage({ at: this.at, levels: this.levels.splice(0) });
    return true;
  }
});`;

const connect = AudioNode.prototype.connect;
const taps = new Map();

async function record(source, name) {
  const { context } = source;
  globalThis.audioContext = context;
  taps.set(
    "module",
    taps.get("module") ?? context.audioWorklet.addModule(`data:text/javascript,${TAP}`),
  );
  await taps.get("module");
  const tap = new AudioWorkletNode(context, "tap");
  tap.port.onmessage = ({ data }) => recorded[name].push(data);
  connect.call(source, tap);
  connect.call(tap, context.destination);
}

globalThis.tones = [];
AudioNode.prototype.connect = function (target) {
  if (this instanceof MediaStreamAudioSourceNode) {
    globalThis.microphoneLatency = this.mediaStream.getTracks()[0].getSettings().latency;
    record(this, "microphone");
  }
  if (this instanceof AudioWorkletNode) record(this, "speaker");
  if (this instanceof OscillatorNode) globalThis.tones.push(this.frequency.value);
  return connect.call(this, target);
};
