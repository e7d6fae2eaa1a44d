// Wires the views to the event stream, the address bar and the keyboard.

import { address, go } from "./lib/address.js";
import { $, notice, setText } from "./lib/dom.js";
import { paced } from "./lib/pace.js";
import { retryIfUnready, signInWith } from "./state/api.js";
import { CallIndex } from "./state/call-index.js";
import { Catalogue } from "./state/catalogue.js";
import { rereadNames } from "./state/names.js";
import { isOwn, mayDispatch, me, readRole } from "./state/role.js";
import { follow } from "./state/stream.js";
import { Alerts } from "./views/alerts.js";
import { CallsView } from "./views/calls/calls-view.js";
import { Desk } from "./views/desk.js";
import { GroupsView } from "./views/groups/groups-view.js";
import { PeopleView } from "./views/people/people-view.js";
import { closePlayer } from "./views/recordings/player.js";
import { RecordingsView } from "./views/recordings/search-view.js";
import { arrive, awaitRole, drawOperator, signIn } from "./views/sign-in.js";

/** For what changes without an event, or must be seen in a hidden tab. */
const POLL_MS = 2000;
/** Events can die with their node, and nothing says so. */
const REREAD_MS = 60_000;

let tab = "calls";
let opened = "";
let live = false;
/** @type {string | null} */
let outage = null;

const redraw = paced(100, () => {
  views[tab].draw();
  setText($("link"), live ? "Live" : outage ? "Reconnecting" : "Connecting");
  document.body.classList.toggle("live", live);
  const problem = outage ?? calls.problem;
  notice($("trouble"), problem && `${problem} What is shown may be out of date.`);
  document.body.classList.toggle("foreign", tab !== "calls" && !isOwn(opened));
  drawTitle();
});
signInWith({
  signIn(why) {
    // The desk's channels are refused in their turn, and sound that.
    fallSilent();
    return signIn(why);
  },
  awaitRole: () =>
    awaitRole(() => {
      fallSilent();
      desk.leaveAll();
    }),
});
await arrive();
const catalogue = new Catalogue(redraw);
const calls = new CallIndex(redraw);
const desk = new Desk();
const alerts = new Alerts(drawTitle);
/** @type {Record<string, import("./views/view.js").View>} */
const views = {
  calls: new CallsView(calls, catalogue, desk),
  groups: new GroupsView(catalogue, desk),
  people: new PeopleView(),
  recordings: new RecordingsView(catalogue),
};

function fallSilent() {
  alerts.withdraw();
  closePlayer();
}

function drawTitle() {
  const parts = [alerts.areRaised && "⚠ EMERGENCY", opened && views[tab].title(opened), "mcptt"];
  document.title = parts.filter(Boolean).join(" · ");
}

function showAddressed() {
  const to = address();
  const next = to.view && Object.hasOwn(views, to.view) ? to.view : "calls";
  if (next !== tab) views[tab].hide();
  tab = next;
  for (const name of Object.keys(views)) {
    $(`${name}-view`).hidden = name !== tab;
    $(`${name}-tab`).setAttribute("aria-current", String(name === tab));
  }
  const view = views[tab];
  opened = (view.opens && to[view.opens]) || "";
  document.body.classList.toggle("has-open", Boolean(opened));
  view.show(to);
  if (opened) /** @type {HTMLElement} */ ($(`${tab}-view`).querySelector(".open h2")).focus();
  redraw();
}

const closeOpen = () => go(tab === "calls" ? {} : { view: tab });

function focusSearch() {
  const search = $(`${tab}-view`).querySelector("input");
  // On a narrow screen, what is open covers the list.
  if (!search?.offsetParent) {
    closeOpen();
    showAddressed();
  }
  search?.focus();
  search?.select();
}

function reread() {
  calls.reread();
  catalogue.reread();
  rereadNames();
  rereadByRole();
}

const rereadByRole = paced(200, async () => {
  // The event stream reports an outage, and asks again when that is over.
  await readRole().catch((error) => retryIfUnready(error, rereadByRole));
  drawOperator();
  if (me && !mayDispatch() && tab === "recordings") go({});
  redraw();
  desk.joinEmergencies();
  views[tab].reread();
});

addEventListener("hashchange", showAddressed);
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || document.querySelector("dialog[open]")) return;
  if (event.target instanceof HTMLInputElement) return;
  if (event.key === "Escape" && opened) closeOpen();
  if (event.key !== "/") return;
  event.preventDefault();
  focusSearch();
});
for (const back of document.querySelectorAll(".back")) back.addEventListener("click", closeOpen);

setInterval(() => {
  desk.joinEmergencies();
  if (!live || document.hidden) return;
  views[tab].poll();
  redraw();
}, POLL_MS);
setInterval(() => live && !document.hidden && reread(), REREAD_MS);

showAddressed();
follow({
  onEvent(event) {
    // Waiting for the next poll would lose the first words.
    if (event.type === "urgency") desk.joinEmergencies();
    calls.apply(event);
    views[tab].apply(event);
  },
  onGap() {
    live = true;
    outage = null;
    reread();
    redraw();
  },
  onLoss(why) {
    live = false;
    outage = why;
    redraw();
  },
});
