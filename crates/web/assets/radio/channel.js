// A radio that is tuned to one group. The console has one for each group that it listens to.

import { renewal } from "../login/session.js";
import { PendingEmergency } from "./emergency.js";
import { explain } from "./messages.js";
import { Connection, diagnose } from "./socket.js";

/**
 * @typedef {import("./messages.js").Floor} Floor
 * @typedef {import("./messages.js").Status} Status
 * @typedef {import("./audio.js").Sound} Sound
 */

/** The octets before the voice: from the page, and to it. */
const SENT_HEADER = 6;
const RECEIVED_HEADER = 8;
/** A standby takes over in less, and that is not worth a tone. */
const ALARM_AFTER_MS = 1000;
const FIRST_CONNECTION_MS = 5000;
const ALARM_EVERY_MS = 10_000;

/**
 * The SSRC of each channel that has talked. Its voice comes back on another if the two are patched.
 * @type {Map<Channel, number | undefined>}
 */
const ownVoices = new Map();

export class Channel {
  /** @type {"connecting" | "connected" | "lost" | "refused"} */
  link = "connecting";
  /** @type {Floor} */
  floor = { state: "listening" };
  /** @type {Status | null} */
  status = null;
  /**
   * The names of the others who talk.
   * @type {string[]}
   */
  talkers = [];
  /**
   * Those of other users, in all of this user's groups. Null until the server has said.
   * @type {import("./messages.js").Alerts | null}
   */
  alerts = null;
  /**
   * Why the last press came to nothing, or the connection was refused.
   * @type {string | null}
   */
  setback = null;
  /** It was refused because its login has ended. */
  isLoggedOut = false;
  /** An emergency had yet to be acknowledged when it was refused. */
  hasLostEmergency = false;
  /** The button is down, and the floor has not been refused or taken away since it went down. */
  isPressed = false;
  emergency = new PendingEmergency((message) => this.#connection.send(message));

  #sound;
  #onChange;
  #connection;
  #credentials;
  #greetedWith = "";
  #sequence = 0;
  #alarmTimer = setTimeout(() => this.#soundAlarm(), FIRST_CONNECTION_MS);
  #hasAlarmed = false;

  /**
   * @param {string} group
   * @param {() => import("./messages.js").Credentials} credentials As they are at the time.
   * @param {Sound} sound
   * @param {() => void} onChange
   */
  constructor(group, credentials, sound, onChange) {
    const [radio] = crypto.getRandomValues(new Uint32Array(1));
    this.group = group;
    this.#sound = sound;
    this.#onChange = onChange;
    this.#credentials = credentials;
    this.#connection = new Connection({
      greeting: () => {
        this.#greetedWith = JSON.stringify(credentials());
        return [
          { type: "log_in", with: credentials() },
          { type: "tune", group, radio, press: this.isPressed ? this.#press() : null },
        ];
      },
      onMessage: (message) => this.#handle(message),
      onVoice: (voice) => {
        const header = new DataView(voice);
        const ssrc = header.getUint32(0);
        if ([...ownVoices.values()].includes(ssrc)) return;
        const codes = new Uint8Array(voice, RECEIVED_HEADER);
        sound.play(ssrc, { timestamp: header.getInt32(4), codes });
      },
      onContact: (hasContact) => (hasContact ? this.#regainContact() : this.#loseContact()),
    });
  }

  /**
   * Whether this user has an emergency of their own, counting a change that is still on its way.
   * @returns {boolean}
   */
  get hasDeclared() {
    return this.emergency.on ?? this.status?.has_declared ?? false;
  }

  close() {
    this.isPressed = false;
    this.#connection.close();
    this.emergency.end();
    clearTimeout(this.#alarmTimer);
    ownVoices.delete(this);
  }

  async press() {
    if (this.status?.has_no_room) return this.#sound.tone("denied");
    this.isPressed = true;
    this.setback = null;
    if (this.#hasAlarmed) this.#sound.tone("noContact");
    const problem = await this.#sound.openMicrophone();
    if (problem) this.#fail(problem, "denied");
    else if (this.isPressed) {
      this.#sound.onFrame = (frame) => this.#speak(frame);
      this.#connection.send({ type: "press", ...this.#press() });
    }
    this.#onChange();
  }

  release() {
    this.isPressed = false;
    this.#connection.send({ type: "release" });
    this.#onChange();
  }

  /** @param {boolean} on */
  setEmergency(on) {
    this.setback = null;
    if (this.link === "lost") this.#sound.tone("noContact");
    this.emergency.begin(on);
    this.#onChange();
  }

  #loseContact() {
    this.link = "lost";
    this.#alarmTimer = setTimeout(() => this.#soundAlarm(), ALARM_AFTER_MS);
    this.#onChange();
  }

  async #soundAlarm() {
    this.link = "lost";
    this.#hasAlarmed = true;
    this.#sound.tone("noContact");
    this.#alarmTimer = setTimeout(() => this.#soundAlarm(), ALARM_EVERY_MS);
    this.#onChange();
    const why = this.#connection.isHeard
      ? "The server cannot reach this group's call."
      : await diagnose();
    if (this.link !== "lost") return;
    this.setback = why;
    this.#onChange();
  }

  #regainContact() {
    clearTimeout(this.#alarmTimer);
    if (this.#hasAlarmed) {
      this.#sound.tone("contact");
      this.setback = null;
    }
    this.#hasAlarmed = false;
    this.link = "connected";
    this.emergency.repeat();
    this.#onChange();
  }

  /** Whoever has declared an emergency cuts off those who have not. */
  #press() {
    return { emergency: this.hasDeclared };
  }

  /** @param {import("./audio.js").Frame} frame */
  #speak({ timestamp, codes }) {
    if (!this.isPressed || this.floor.state !== "talking") return;
    const message = new Uint8Array(SENT_HEADER + codes.length);
    const header = new DataView(message.buffer);
    header.setUint16(0, this.#sequence++);
    header.setUint32(2, timestamp);
    message.set(codes, SENT_HEADER);
    this.#connection.sendVoice(message);
  }

  /** @param {import("./messages.js").ToPage} message */
  #handle(message) {
    switch (message.type) {
      case "heartbeat":
      case "welcome":
        return;
      case "status":
        if (message.is_emergency && !this.status?.is_emergency) this.#sound.tone("emergency");
        if (!message.has_no_room && this.status?.has_no_room) this.setback = null;
        this.status = message;
        break;
      case "floor":
        this.#follow(message);
        break;
      case "emergency": {
        const refusal = this.emergency.hear(message);
        if (refusal) this.#fail(`Not sent. ${refusal}`, "denied");
        break;
      }
      case "talkers":
        this.talkers = message.names;
        break;
      case "alerts":
        this.alerts = message;
        break;
      case "refused":
        if (message.ends_login && this.#hasNewLogin()) this.#connection.renew();
        else this.#giveUp(explain(message), message.ends_login);
        break;
      default:
        this.#fail(explain(message), message.type === "revoked" ? "revoked" : "denied");
    }
    this.#onChange();
  }

  /** Whether a change of password on this page has brought one, or may be about to. */
  #hasNewLogin() {
    return renewal !== null || this.#greetedWith !== JSON.stringify(this.#credentials());
  }

  /**
   * @param {string} why
   * @param {boolean} isLoggedOut
   */
  #giveUp(why, isLoggedOut) {
    this.link = "refused";
    this.isLoggedOut = isLoggedOut;
    this.hasLostEmergency = Boolean(this.emergency.on);
    // Nothing would say when they end.
    this.alerts = { type: "alerts", alerts: [], more: 0 };
    this.close();
    this.#fail(why, isLoggedOut ? "noContact" : "revoked");
  }

  /** @param {Floor} floor */
  #follow(floor) {
    const before = this.floor.state;
    this.floor = floor;
    if (floor.state === "talking") ownVoices.set(this, floor.ssrc);
    if (floor.state === before) return;
    if (floor.state === "talking") this.#sound.tone("granted");
    if (floor.state === "queued") this.#sound.tone("queued");
    if (before === "talking" && floor.state === "listening" && this.isPressed) {
      this.#fail("Cut off: your voice was not getting through.", "revoked");
    }
  }

  /**
   * @param {string} why
   * @param {import("./tones.js").Tone} tone
   */
  #fail(why, tone) {
    if (this.isPressed) this.release();
    this.setback = why;
    this.#sound.tone(tone);
  }
}

/**
 * How a channel stands: its look, and a line about its own floor, unless it is only listening.
 * @param {Channel} channel
 * @returns {[look: string, line: string | null]}
 */
export function standing({ link, status, floor, talkers }) {
  if (link === "refused") return ["off", "Not in the call"];
  if (link === "connecting") return ["waiting", "Connecting…"];
  if (link === "lost") return ["off", "No contact"];
  if (status?.has_no_room) return ["off", "Not in the call"];
  if (floor.state === "talking") return ["talking", "You are talking"];
  if (floor.state === "queued") return ["waiting", `Number ${floor.position} in the queue`];
  if (floor.state === "calling") return ["waiting", "Calling the group…"];
  if (floor.state === "requesting") return ["waiting", "Asking…"];
  return [talkers.length ? "hearing" : "idle", null];
}
