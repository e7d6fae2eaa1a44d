// The two questions that the console asks.

import { $ } from "./dom.js";

let asking = null;

/** The token that the user types. Callers who ask meanwhile share the answer. */
export function askForToken(wasRefused) {
  asking ??= new Promise((resolve) => {
    const dialog = $("sign-in");
    $("refused").hidden = !wasRefused;
    // Nothing works without it, and not every browser knows `closedby`.
    dialog.onclose = () => asking && !dialog.open && dialog.showModal();
    dialog.onsubmit = (event) => {
      event.preventDefault();
      asking = null;
      resolve($("token").value.trim());
      event.target.reset();
      dialog.close();
    };
    dialog.showModal();
  });
  return asking;
}

/** Whether the user agrees to `verb`. Cancel has the focus, so a stray Enter does no harm. */
export function confirmed(verb, question, consequence) {
  const dialog = $("confirm");
  $("question").replaceChildren(...question);
  $("consequence").textContent = consequence;
  $("yes").textContent = verb;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === "yes");
  });
}
