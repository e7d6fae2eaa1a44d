// The API's codes in plain words. One that a later release adds is shown as it comes.

export const number = new Intl.NumberFormat("en").format;
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const byName = new Intl.Collator("en", { numeric: true }).compare;
export const spaced = (code) => code.replaceAll("_", " ");

const STATES = { taken: "talking", pending_revoke: "revoking" };
export const stateName = (state) => STATES[state] ?? state;

// TS 24.380 clause 8.2.6.2.
const DENY_CAUSES = {
  1: "someone else is talking",
  2: "internal error",
  3: "nobody else in the call",
  4: "too soon after a revoke",
  5: "receive only",
  6: "no resources",
  7: "queue full",
};
export const denyCause = (cause) => DENY_CAUSES[cause] ?? `cause ${cause}`;

// TS 24.380 clause 8.2.10.2.
const REVOKE_CAUSES = {
  1: "nobody else in the call",
  2: "talked too long",
  3: "no permission",
  4: "pre-empted",
  6: "no resources",
  7: "by a dispatcher",
};
export const revokeCause = (cause) => REVOKE_CAUSES[cause] ?? `cause ${cause}`;

const END_REASONS = {
  release: "let go",
  silence: "fell silent",
  left: "left the call",
  call_ended: "the call ended",
  controller: "by the controlling call",
};
export const endReason = (reason) => END_REASONS[reason] ?? spaced(reason);
