// The API's codes in plain words. One that a later release adds is shown as it comes.

export const number = new Intl.NumberFormat("en").format;
/** @type {(n: number, noun: string) => string} */
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const byName = new Intl.Collator("en", { numeric: true }).compare;
/** @param {string} code */
export const spaced = (code) => code.replaceAll("_", " ");
/** @param {string} why As the server words it. */
export const sentence = (why) => `${why.charAt(0).toUpperCase()}${why.slice(1)}.`;

/**
 * What a user or a group goes by if it has no name: the start of its ID.
 * @param {string} id
 */
export const shortName = (id) => /^sips?:([^@]+)@/i.exec(id)?.[1] ?? id;

/** @param {{ role: string | null, domains?: string[] | null }} holder */
export const roleName = ({ role, domains }) =>
  domains ? `${role} for ${domains.join(", ")}` : `${role}`;

/** @type {Record<string, string>} */
const STATES = { taken: "talking", pending_revoke: "revoking" };
/** @param {string} state */
export const stateName = (state) => STATES[state] ?? state;

/**
 * TS 24.380 clause 8.2.6.2.
 * @type {Record<number, string>}
 */
const DENY_CAUSES = {
  1: "someone else is talking",
  2: "internal error",
  3: "nobody else in the call",
  4: "too soon after a revoke",
  5: "receive only",
  6: "no resources",
  7: "queue full",
};
/** @param {number} cause */
export const denyCause = (cause) => DENY_CAUSES[cause] ?? `cause ${cause}`;

/**
 * TS 24.380 clause 8.2.10.2.
 * @type {Record<number, string>}
 */
const REVOKE_CAUSES = {
  1: "nobody else in the call",
  2: "talked too long",
  3: "no permission",
  4: "pre-empted",
  6: "no resources",
  7: "by a dispatcher",
};
/** @param {number} cause */
export const revokeCause = (cause) => REVOKE_CAUSES[cause] ?? `cause ${cause}`;

/** @type {Record<string, string>} */
const END_REASONS = {
  release: "let go",
  silence: "fell silent",
  left: "left the call",
  call_ended: "the call ended",
  controller: "by the controlling call",
};
/** @param {string} reason */
export const endReason = (reason) => END_REASONS[reason] ?? spaced(reason);

/**
 * A test of whether some texts hold every word of a search between them.
 * @param {string} search
 * @returns {(...texts: (string | null | undefined)[]) => boolean}
 */
export function searchFor(search) {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  return (...texts) => {
    const text = texts.join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  };
}

const calendar = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium" });
/** @param {string | number | null} time */
export const dateAndTime = (time) => (time ? calendar.format(new Date(time)) : "time unknown");

/** @param {number} ms */
export function duration(ms) {
  if (ms < 10_000) return `${(ms / 1000).toFixed(1)} s`;
  return ms < 120_000 ? `${Math.round(ms / 1000)} s` : `${number(Math.round(ms / 60_000))} min`;
}

/** @param {Point} point */
export function place({ latitude, longitude }) {
  const north = `${Math.abs(latitude)}° ${latitude < 0 ? "S" : "N"}`;
  return `${north}, ${Math.abs(longitude)}° ${longitude < 0 ? "W" : "E"}`;
}

const MAX_ROW_NOTES = 20;
/**
 * What the server says of a roster's rows.
 * @param {{ row: number, text: string, more: number, more_rows: number[] }[]} notes
 */
export function rowNotes(notes) {
  const lines = notes.slice(0, MAX_ROW_NOTES).map(({ row, text, more, more_rows: rows }) => {
    const others = `${count(more, "more row")}: ${rows.join(", ")}${more > rows.length ? ", …" : ""}`;
    return `Row ${row}: ${text}${more > 0 ? ` (and ${others})` : ""}`;
  });
  return notes.length > MAX_ROW_NOTES ? [...lines, "There are more."] : lines;
}
