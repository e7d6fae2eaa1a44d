// Asking for the API token.

import { $, $as } from "../lib/dom.js";

/** @type {Promise<string> | null} */
let asking = null;

/**
 * The token that the user types. Callers who ask meanwhile share the answer.
 * @param {boolean} wasRefused
 */
export function askForToken(wasRefused) {
  asking ??= new Promise((resolve) => {
    const dialog = $as("sign-in", HTMLDialogElement);
    const field = $as("token", HTMLInputElement);
    $("refused").hidden = !wasRefused;
    // Nothing works without it, and not every browser knows `closedby`.
    dialog.onclose = () => asking && !dialog.open && dialog.showModal();
    dialog.onsubmit = (event) => {
      event.preventDefault();
      asking = null;
      resolve(field.value.trim());
      field.value = "";
      dialog.close();
    };
    dialog.showModal();
  });
  return asking;
}
