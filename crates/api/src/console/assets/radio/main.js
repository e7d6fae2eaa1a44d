// The radio's page: logging in, choosing a group, and showing how its floor stands.

import { $, $as, element, name, notice, setText } from "../dom.js";
import { Sound, soundObstacle } from "./audio.js";
import { holdToTalk } from "./button.js";
import { Channel, standing } from "./channel.js";
import { explain } from "./messages.js";
import { logIn } from "./socket.js";

/** @typedef {import("./messages.js").Credentials} Credentials */

const LAST_GROUP = "mcptt-group";
const groups = $as("group", HTMLSelectElement);
const talk = $as("talk", HTMLButtonElement);

/** @type {Channel | null} */
let channel = null;
/** @type {Promise<Sound> | null} */
let starting = null;

/** @param {string} view */
function show(view) {
  for (const id of ["log-in", "guest", "radio"]) $(id).hidden = id !== view;
  $("log-out").hidden = view !== "radio";
}

function askToLogIn() {
  show("log-in");
  $("login").focus();
}

/**
 * The credentials stay in this page's memory, so that it can connect again by itself.
 * @param {Credentials} credentials
 */
async function switchOn(credentials) {
  starting ??= Sound.start();
  const [sound, answer] = await Promise.all([starting, logIn(credentials)]);
  if (answer?.type !== "welcome") {
    notice(
      $("trouble"),
      answer?.type === "refused" ? explain(answer) : "The server does not answer.",
    );
    return;
  }
  if (!answer.groups.length) {
    notice(
      $("trouble"),
      "You are not a member of any group. Ask an administrator to add you to one.",
    );
    return;
  }
  setText($("me"), answer.name);
  const last = localStorage.getItem(LAST_GROUP);
  groups.replaceChildren(
    ...answer.groups.map((it) => new Option(it.name, it.id, false, it.id === last)),
  );
  const tune = () => {
    channel?.close();
    localStorage.setItem(LAST_GROUP, groups.value);
    channel = new Channel(groups.value, credentials, sound, draw);
    draw();
  };
  groups.onchange = tune;
  $("rejoin").onclick = tune;
  show("radio");
  tune();
  talk.focus();
  notice($("trouble"), null);
  notice($("trouble"), await sound.openMicrophone());
}

/** What is on the display, so that a screen reader is not told the same again. */
let displayed = "";

function draw() {
  if (!channel) return;
  const { status, setback, link } = channel;
  const [look, line] = standing(channel);
  const talkers = link === "connected" ? channel.talkers : [];
  $("radio").className = look;
  $("rejoin").hidden = link !== "refused";
  talk.setAttribute("aria-pressed", String(channel.isPressed));
  talk.disabled = link === "refused" || status?.may_talk === false;
  setText(talk, status?.may_talk === false ? "Listen only" : "Hold to talk");
  if (look === "talking") notice($("trouble"), null);

  const isUrgent = status?.is_emergency || status?.has_alert;
  notice($("urgency"), isUrgent ? (status.is_emergency ? "Emergency" : "Your alert is on") : null);
  const canCancel = status?.has_alert || (status?.may_emergency && status.is_emergency);
  const action = status?.may_emergency ? "emergency" : "alert";
  const label = canCancel ? `Cancel the ${action}` : `Raise an ${action}`;
  notice(
    $("emergency"),
    link !== "refused" && (status?.may_emergency || status?.may_alert) ? label : null,
  );
  $("emergency").onclick = () => {
    channel?.setEmergency(!canCancel);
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

holdToTalk(
  talk,
  (isHeld) => (isHeld ? channel?.press() : channel?.release()),
  () => Boolean(channel?.isPressed),
);
$("log-in").onsubmit = (event) => {
  event.preventDefault();
  const [login, password] = ["login", "password"].map((id) => $as(id, HTMLInputElement).value);
  switchOn({ password: { login, password } });
};
$("as-user").onclick = askToLogIn;
$("log-out").onclick = () => location.reload();

async function begin() {
  const obstacle = soundObstacle();
  notice($("trouble"), obstacle);
  if (obstacle) return;
  const guest = { guest: 10 + Math.floor(Math.random() * 90) };
  if ((await logIn(guest))?.type !== "welcome") {
    askToLogIn();
    return;
  }
  $("switch-on").onclick = () => switchOn(guest);
  show("guest");
  $("switch-on").focus();
}

begin();
