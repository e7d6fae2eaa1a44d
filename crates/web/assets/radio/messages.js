// What the server tells a radio, and that in words. `protocol.rs` is the other end.

import { denyCause, revokeCause, sentence } from "../lib/words.js";

/**
 * @typedef {{ login: string } | { token: string | null } | { guest: number }} Credentials
 * @typedef {{ type: "welcome", name: string, groups: { id: string, name: string }[] }} Welcome
 * @typedef {{ state: "listening" | "calling" | "requesting" } | { state: "talking", ssrc: number } | { state: "queued", position: number }} Floor
 *
 * @typedef {object} Status
 * @property {boolean} may_talk
 * @property {boolean} may_emergency
 * @property {boolean} may_alert
 * @property {boolean} is_emergency
 * @property {boolean} has_no_room
 * @property {boolean} has_alert
 * @property {boolean} has_declared Its user's alert stands, or its user made the call an emergency.
 *
 * @typedef {{ group: string, group_name: string, user: string, name: string, raised_at: number }} ColleaguesAlert
 * @typedef {{ type: "alerts", alerts: ColleaguesAlert[], more: number }} Alerts
 *
 * @typedef {{ type: "denied" | "revoked", cause: number } | { type: "cancelled" } | { type: "problem", why: string } | { type: "refused", why: string, ends_login: boolean }} Setback
 * @typedef {{ type: "emergency", number: number } & ({ outcome: "done" } | { outcome: "hindered" | "forbidden", why: string })} EmergencyAnswer
 * @typedef {Welcome | Setback | EmergencyAnswer | Alerts | ({ type: "status" } & Status) | ({ type: "floor" } & Floor) | { type: "talkers", names: string[] } | { type: "heartbeat" }} ToPage
 */

/** @param {Setback} setback */
export function explain(setback) {
  switch (setback.type) {
    case "denied":
      return `Denied: ${denyCause(setback.cause)}.`;
    case "revoked":
      return `Cut off: ${revokeCause(setback.cause)}.`;
    case "cancelled":
      return "A dispatcher has taken you out of the queue.";
    default:
      return sentence(setback.why);
  }
}
