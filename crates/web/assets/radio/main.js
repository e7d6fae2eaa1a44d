// The radio's page: logging in, choosing a group, and keeping both through a reload.

import { $, $as, notice, setText } from "../lib/dom.js";
import { sleep } from "../lib/pace.js";
import { LogInForm } from "../login/form.js";
import { followLink, takeLink } from "../login/link.js";
import { offerPasswordChange, withdrawPasswordChange } from "../login/password.js";
import { finishSignOn } from "../login/provider.js";
import { forget, keyFor, logOut, renewal, token } from "../login/session.js";
import { Alerts } from "./alerts.js";
import { Sound, soundObstacle } from "./audio.js";
import { holdToTalk } from "./button.js";
import { Channel } from "./channel.js";
import { display, NEVER_SENT, NOT_SENT } from "./display.js";
import { explain } from "./messages.js";
import { diagnose, logIn } from "./socket.js";

/** @typedef {import("./messages.js").Credentials} Credentials */

/** The tab's, and for a new tab the browser's. */
const LAST_GROUP = "mcptt-group";
/** While an emergency is not acknowledged, the tab notes that, so as to send it after a reload. */
const UNSENT = keyFor("unsent");
const RETRY_MS = 1000;
const NO_GROUP_RETRY_MS = 5000;
/** Sound that is allowed still takes a moment to start. */
const SOUND_START_MS = 500;
const groups = $as("group", HTMLSelectElement);
const talk = $as("talk", HTMLButtonElement);
const form = new LogInForm($as("log-in", HTMLFormElement), "Log in", () => switchOn());

/** @type {Channel | null} */
let channel = null;
/** @type {Promise<Sound> | null} */
let starting = null;
/** @type {Sound | null} */
let sound = null;
/** @type {Alerts | null} */
let alerts = null;
/** Who it is in the demo, which needs no login. */
const guest = { guest: 10 + Math.floor(Math.random() * 90) };
let attempts = 0;

/** @returns {Credentials} */
function credentials() {
  const login = token();
  return login ? { login } : guest;
}

/** @param {string} view */
function show(view) {
  for (const id of ["log-in", "guest", "no-group", "radio"]) $(id).hidden = id !== view;
  $("log-out").hidden = view === "log-in" || view === "guest";
  drawMuted();
}

function drawMuted() {
  const draw = () => {
    $("muted").hidden = !sound?.isMuted || $("radio").hidden;
  };
  if ($("muted").hidden) setTimeout(draw, SOUND_START_MS);
  else draw();
}

/** @param {string | null} why */
function askToLogIn(why = null) {
  if (!$("log-in").hidden) return;
  show("log-in");
  form.begin(why);
}

/**
 * Its login has been ended from elsewhere.
 * @param {string | null} why
 */
function switchOff(why) {
  const hasLostEmergency = channel?.hasLostEmergency || sessionStorage.getItem(UNSENT);
  notice($("unsent"), hasLostEmergency ? `${NEVER_SENT} Log in, and raise it again.` : null);
  sessionStorage.removeItem(UNSENT);
  channel = null;
  forget();
  withdrawPasswordChange();
  sound?.closeMicrophone();
  setText($("me"), "");
  askToLogIn(why);
}

/** The server's answer to its credentials, however long that takes. Null if a later attempt has begun. */
async function reach(onSilence = () => {}) {
  const mine = ++attempts;
  while (mine === attempts) {
    const sent = token();
    const answer = await logIn(credentials());
    const trouble = answer ? null : await diagnose();
    await renewal;
    if (mine !== attempts) break;
    if (sent !== token()) continue;
    notice($("trouble"), trouble);
    if (answer) return answer;
    onSilence();
    await sleep(RETRY_MS);
  }
  return null;
}

async function startSound() {
  starting ??= Sound.start();
  sound = await starting.catch(() => null);
  if (!sound) starting = null;
  sound?.watch(drawMuted);
}

/** Goes on the air, as soon as the server and the user's groups allow. */
async function switchOn() {
  show("none");
  offerPasswordChange();
  for (;;) {
    const [answer] = await Promise.all([reach(), startSound()]);
    if (!answer) return;
    if (answer.type === "refused") {
      sound?.tone("noContact");
      return switchOff(token() && explain(answer));
    }
    if (answer.type === "welcome") {
      setText($("me"), answer.name);
      if (sound && answer.groups.length) return goOnAir(sound, answer.groups);
      if (!answer.groups.length) show("no-group");
    }
    if (!sound) notice($("trouble"), await diagnose());
    await sleep(sound ? NO_GROUP_RETRY_MS : RETRY_MS);
  }
}

/**
 * @param {Sound} sound
 * @param {import("./messages.js").Welcome["groups"]} listed
 */
function goOnAir(sound, listed) {
  const isUnsent = sessionStorage.getItem(UNSENT);
  const last = sessionStorage.getItem(LAST_GROUP) ?? localStorage.getItem(LAST_GROUP);
  groups.replaceChildren(...listed.map((it) => new Option(it.name, it.id, false, it.id === last)));
  alerts ??= new Alerts(sound);
  const tune = () => {
    channel?.close();
    for (const store of [sessionStorage, localStorage]) store.setItem(LAST_GROUP, groups.value);
    channel = new Channel(groups.value, credentials, sound, draw);
    draw();
  };
  groups.onchange = tune;
  $("rejoin").onclick = tune;
  show("radio");
  tune();
  // If it is no longer a member of that group, help is called in the first that it has.
  if (isUnsent) channel?.setEmergency(true);
  talk.focus();
  sound.openMicrophone().then((problem) => notice($("trouble"), problem));
}

function draw() {
  if (!channel) return;
  if (channel.emergency.on) sessionStorage.setItem(UNSENT, "yes");
  else sessionStorage.removeItem(UNSENT);
  display(channel);
  alerts?.draw(channel);
  if (channel.isLoggedOut) switchOff(channel.setback);
}

holdToTalk(
  talk,
  (isHeld) => (isHeld ? channel?.press() : channel?.release()),
  () => Boolean(channel?.isPressed),
);
$("as-user").onclick = () => askToLogIn();
$("switch-on").onclick = switchOn;
$("news").onclick = () => notice($("news"), null);
$("log-out").onclick = () => {
  attempts++;
  channel?.close();
  $("radio").hidden = true;
  logOut();
};
addEventListener("hashchange", () => takeLink() && location.reload());

async function begin() {
  takeLink();
  const obstacle = soundObstacle();
  notice($("trouble"), obstacle);
  if (obstacle) return;
  // Nothing goes before a call for help.
  if (sessionStorage.getItem(UNSENT)) {
    notice($("unsent"), NOT_SENT);
    return switchOn();
  }
  const onTrouble = (/** @type {string | null} */ why) => notice($("trouble"), why);
  const why =
    (await finishSignOn()) ?? (await followLink($as("welcome", HTMLFormElement), onTrouble));
  if (token()) {
    notice($("news"), why);
    return switchOn();
  }
  if (why) return askToLogIn(why);
  const answer = await reach(askToLogIn);
  if (answer?.type === "refused") askToLogIn();
  if (answer?.type !== "welcome") return;
  show("guest");
  $("switch-on").focus();
}

begin();
