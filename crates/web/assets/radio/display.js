// What the radio's page shows of its channel.

import { $, $as, element, name, notice, setText } from "../lib/dom.js";
import { standing } from "./channel.js";

/** @typedef {import("./channel.js").Channel} Channel */

export const NOT_SENT = "Your emergency has NOT been sent yet. This radio keeps trying.";
export const NEVER_SENT = "Your emergency has NOT been sent.";
const talk = $as("talk", HTMLButtonElement);

/** @param {Channel} channel */
function drawUnsent({ emergency: { on, hindrance }, status, hasLostEmergency }) {
  // Each would abandon it, or cover it.
  for (const id of ["group", "log-out", "change-password"]) {
    $(id).toggleAttribute("disabled", Boolean(on));
  }
  const ofCall = "Your alert is on, but the call is not an emergency yet. This radio keeps trying.";
  const ofCancelling = "The cancellation has not been sent yet. This radio keeps trying.";
  const news = on ? (status?.has_alert && hindrance ? ofCall : NOT_SENT) : ofCancelling;
  const pending = on === null ? null : `${news} ${hindrance ?? ""}`.trim();
  notice($("unsent"), hasLostEmergency ? NEVER_SENT : pending);
}

/** What is on the display, so that a screen reader is not told the same again. */
let displayed = "";

/** @param {Channel} channel */
export function display(channel) {
  const { status, setback, link } = channel;
  const [look, line] = standing(channel);
  const talkers = link === "connected" ? channel.talkers : [];
  $("radio").className = look;
  $("rejoin").hidden = link !== "refused";
  talk.setAttribute("aria-pressed", String(channel.isPressed));
  talk.disabled = link === "refused" || status?.may_talk === false;
  setText(talk, status?.may_talk === false ? "Listen only" : "Hold to talk");
  if (look === "talking") notice($("trouble"), null);

  drawUnsent(channel);
  const isUrgent = status?.is_emergency || status?.has_alert;
  notice($("urgency"), isUrgent ? (status.is_emergency ? "Emergency" : "Your alert is on") : null);
  const canCancel = channel.hasDeclared;
  const action = status?.may_emergency === false ? "alert" : "emergency";
  const label = canCancel ? `Cancel the ${action}` : `Raise an ${action}`;
  // Without contact its rights may not be known, and the server can still refuse.
  const mayCall = status ? status.may_emergency || status.may_alert : link === "lost" || canCancel;
  notice($("emergency"), link !== "refused" && mayCall ? label : null);
  $("emergency").onclick = () => {
    channel.setEmergency(!canCancel);
    // Whoever has raised an emergency talks next, and must not cancel it with the same key.
    talk.focus();
  };

  const content = JSON.stringify([line, talkers, setback]);
  if (content === displayed) return;
  displayed = content;
  const who = talkers.flatMap((it, index) => [index ? ", " : "", name(it || "Someone")]);
  const others = talkers.length
    ? element("span", "", ...who, talkers.length > 1 ? " are" : " is", " talking")
    : null;
  $("headline").replaceChildren(line ?? others ?? "Nobody is talking");
  $("detail").replaceChildren(setback ?? (line && others) ?? "");
}
