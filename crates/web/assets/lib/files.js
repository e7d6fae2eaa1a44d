// Files that the console saves.

/** A download has started long before this. */
const KEEP_MS = 15_000;
const MAX_NAME_CHARS = 100;

/**
 * An ID may hold slashes, dots and direction marks, which could disguise a file's type.
 * @param {Blob} content
 * @param {string} stem
 * @param {string} extension
 */
export function save(content, stem, extension) {
  const plain = [...stem.replace(/[^\p{L}\p{N}@-]+/gu, "_")].slice(0, MAX_NAME_CHARS).join("");
  const href = URL.createObjectURL(content);
  Object.assign(document.createElement("a"), { href, download: `${plain}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_MS);
}

/**
 * A table for a spreadsheet. The byte order mark makes Excel read it as UTF-8.
 * @param {(string | number | null | undefined)[][]} rows
 */
export function csv(rows) {
  const lines = rows.map((row) => `${row.map((value) => cell(String(value ?? ""))).join(",")}\r\n`);
  return new Blob(["\ufeff", ...lines], { type: "text/csv" });
}

/** @param {string} text */
function cell(text) {
  const looksLikeFormula = /^\s*[-=+@]/.test(text);
  return `"${looksLikeFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}
