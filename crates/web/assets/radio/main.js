// The radio's page: logging in, choosing a group, and showing how its floor stands.

import { $, $as, element, name, notice, setText } from "../lib/dom.js";
import { sleep } from "../lib/pace.js";
import { Alerts } from "./alerts.js";
import { Sound, soundObstacle } from "./audio.js";
import { holdToTalk } from "./button.js";
import { Channel, standing } from "./channel.js";
import { explain } from "./messages.js";
import { diagnose, logIn } from "./socket.js";

/** @typedef {import("./messages.js").Credentials} Credentials */

const LAST_GROUP = "mcptt-group";
const DEVICE = "mcptt-device";
/** While an emergency is not acknowledged, the tab keeps all that it takes to send it after a reload. */
const UNSENT = "mcptt-unsent";
const NOT_SENT = "Your emergency has NOT been sent yet. This radio keeps trying.";
const RETRY_MS = 1000;
const groups = $as("group", HTMLSelectElement);
const talk = $as("talk", HTMLButtonElement);

/** @type {Channel | null} */
let channel = null;
/** @type {Promise<Sound> | null} */
let starting = null;
/** @type {Credentials | null} */
let loggedInWith = null;
/** @type {Alerts | null} */
let alerts = null;
let logIns = 0;

/** @param {string} view */
function show(view) {
  for (const id of ["log-in", "guest", "radio"]) $(id).hidden = id !== view;
  $("log-out").hidden = view !== "radio";
}

function askToLogIn() {
  if (!$("log-in").hidden) return;
  show("log-in");
  $("login").focus();
}

/**
 * Logs in, and tries again until the server answers. Null if a later login has taken its place.
 * @param {Credentials} credentials
 */
async function reach(credentials, onSilence = () => {}) {
  const mine = ++logIns;
  while (mine === logIns) {
    const answer = await logIn(credentials);
    const trouble = answer ? null : await diagnose();
    if (mine !== logIns) break;
    notice($("trouble"), trouble);
    if (answer) return answer;
    onSilence();
    await sleep(RETRY_MS);
  }
  return null;
}

/**
 * The credentials stay in this page's memory, so that it can connect again by itself.
 * Says whether the server has answered.
 * @param {Credentials} credentials
 * @param {string} [emergencyIn] A group to declare an emergency in.
 */
async function switchOn(credentials, emergencyIn) {
  starting ??= Sound.start().catch((error) => {
    starting = null;
    throw error;
  });
  const [sound, answer] = await Promise.all([starting.catch(() => null), reach(credentials)]);
  if (!answer) return false;
  if (!sound || answer.type !== "welcome") {
    notice($("trouble"), answer.type === "refused" ? explain(answer) : await diagnose());
    return answer.type === "refused";
  }
  if (!answer.groups.length) {
    notice(
      $("trouble"),
      "You are not a member of any group. Ask an administrator to add you to one.",
    );
    return true;
  }
  setText($("me"), answer.name);
  loggedInWith = credentials;
  alerts ??= new Alerts(sound);
  const last = emergencyIn ?? localStorage.getItem(LAST_GROUP);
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
  // If it is no longer a member of that group, help is called in the first that it has.
  if (emergencyIn) channel?.setEmergency(true);
  talk.focus();
  notice($("trouble"), null);
  sound.openMicrophone().then((problem) => notice($("trouble"), problem));
  return true;
}

/**
 * Goes on with an emergency that was not sent before the page was loaded again.
 * @param {{ credentials: Credentials, group: string }} unsent
 */
async function resume({ credentials, group }) {
  notice($("unsent"), NOT_SENT);
  while (!(await switchOn(credentials, group))) await sleep(RETRY_MS);
  if (channel) return;
  sessionStorage.removeItem(UNSENT);
  notice($("unsent"), "Your emergency has NOT been sent. Log in, and raise it again.");
  askToLogIn();
}

/** @param {Channel} channel */
function drawUnsent({ emergency: { on, hindrance }, status, group }) {
  if (on) sessionStorage.setItem(UNSENT, JSON.stringify({ credentials: loggedInWith, group }));
  else sessionStorage.removeItem(UNSENT);
  // Either would abandon it.
  groups.disabled = Boolean(on);
  $as("log-out", HTMLButtonElement).disabled = Boolean(on);
  const ofCall = "Your alert is on, but the call is not an emergency yet. This radio keeps trying.";
  const ofCancelling = "The cancellation has not been sent yet. This radio keeps trying.";
  const news = on ? (status?.has_alert && hindrance ? ofCall : NOT_SENT) : ofCancelling;
  notice($("unsent"), on === null ? null : `${news} ${hindrance ?? ""}`.trim());
}

/** A secret by which the server knows this browser again, so that others cannot lock it out. */
function device() {
  const secret = localStorage.getItem(DEVICE) ?? crypto.randomUUID();
  localStorage.setItem(DEVICE, secret);
  return secret;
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

  drawUnsent(channel);
  alerts?.draw(channel);
  const isUrgent = status?.is_emergency || status?.has_alert;
  notice($("urgency"), isUrgent ? (status.is_emergency ? "Emergency" : "Your alert is on") : null);
  const canCancel = channel.hasDeclared;
  const action = status?.may_emergency === false ? "alert" : "emergency";
  const label = canCancel ? `Cancel the ${action}` : `Raise an ${action}`;
  // Without contact its rights may not be known, and the server can still refuse.
  const mayCall = status ? status.may_emergency || status.may_alert : link === "lost" || canCancel;
  notice($("emergency"), link !== "refused" && mayCall ? label : null);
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
  switchOn({ password: { login, password, device: device() } });
};
$("as-user").onclick = askToLogIn;
$("log-out").onclick = () => location.reload();

async function begin() {
  const obstacle = soundObstacle();
  notice($("trouble"), obstacle);
  if (obstacle) return;
  const unsent = sessionStorage.getItem(UNSENT);
  if (unsent) {
    resume(JSON.parse(unsent));
    return;
  }
  const guest = { guest: 10 + Math.floor(Math.random() * 90) };
  const answer = await reach(guest, askToLogIn);
  if (answer?.type === "refused") askToLogIn();
  if (answer?.type !== "welcome") return;
  $("switch-on").onclick = () => switchOn(guest);
  show("guest");
  $("switch-on").focus();
}

begin();
