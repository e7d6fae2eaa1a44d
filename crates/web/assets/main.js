// Wires the views to the event stream, the address bar and the keyboard.

import { address, go } from "./address.js";
import { Alerts } from "./alerts.js";
import { forgetToken, token } from "./api.js";
import { CallView } from "./call.js";
import { Calls } from "./calls.js";
import { Catalogue } from "./catalogue.js";
import { Cluster } from "./cluster.js";
import { Desk } from "./desk.js";
import { $, notice, setText } from "./dom.js";
import { Emergencies } from "./emergencies.js";
import { GroupsView } from "./groups.js";
import { List } from "./list.js";
import { rereadNames } from "./names.js";
import { paced } from "./pace.js";
import { PeopleView } from "./people.js";
import { RecordingsView } from "./recordings.js";
import { readRole } from "./role.js";
import { follow } from "./stream.js";
import { shortName } from "./words.js";

const TICK_MS = 1000;
/** For what changes without an event, or must be seen in a hidden tab. */
const POLL_MS = 2000;
/** Events can die with their node, and nothing says so. */
const REREAD_MS = 60_000;

/**
 * For each view: the part of the address that opens something in it, and that thing's heading.
 * @type {Record<string, { key?: "call" | "group" | "user", heading?: string }>}
 */
const VIEWS = {
  calls: { key: "call", heading: "title" },
  groups: { key: "group", heading: "group-title" },
  people: { key: "user", heading: "user-title" },
  recordings: {},
};

let view = "calls";
/** @type {CallView | null} */
let call = null;
let live = false;
/** @type {string | null} */
let outage = null;

const redraw = paced(100, () => {
  if (view === "calls") list.update();
  setText($("link"), live ? "Live" : outage ? "Reconnecting" : "Connecting");
  document.body.classList.toggle("live", live);
  const problem = outage ?? calls.problem;
  notice($("trouble"), problem && `${problem} What is shown may be out of date.`);
  $("forget").hidden = token() === null;
  drawTitle();
});
/** @type {Catalogue} */
const catalogue = new Catalogue(() => (view === "groups" ? groups.draw() : redraw()));
const calls = new Calls(redraw);
const list = new List(calls, catalogue, (id) => go({ call: id ?? "" }));
const cluster = new Cluster((place) => list.showOnly(place));
const desk = new Desk();
const emergencies = new Emergencies(desk);
const alerts = new Alerts(drawTitle);
const groups = new GroupsView(catalogue, desk);
const people = new PeopleView();
const recordings = new RecordingsView(catalogue);

function drawTitle() {
  const name = call && (catalogue.get(call.id)?.name ?? shortName(call.id));
  const title = name ? `${name} · mcptt` : "mcptt";
  document.title = alerts.areRaised ? `⚠ EMERGENCY · ${title}` : title;
}

function showAddressed() {
  const to = address();
  const hadCall = Boolean(call);
  view = to.view && Object.hasOwn(VIEWS, to.view) ? to.view : "calls";
  for (const name of Object.keys(VIEWS)) {
    $(`${name}-view`).hidden = name !== view;
    $(`${name}-tab`).setAttribute("aria-current", String(name === view));
  }
  const { key, heading } = VIEWS[view];
  const open = (key && to[key]) || null;
  document.body.classList.toggle("has-open", Boolean(open));

  call?.close();
  call = null;
  if (view === "calls" && open) {
    call = new CallView(open, {
      listen: (id) => desk.listen(id),
      findCalls: (it) => list.find(it),
    });
  }
  if (view === "calls") list.markOpen(open);
  if (view === "groups") groups.show(to);
  if (view === "people") people.show(to);
  if (view === "recordings") recordings.show(to);
  if (open && heading) $(heading).focus();
  else if (hadCall && view === "calls") $("list").focus();
  redraw();
}

const closeOpen = () => go(view === "calls" ? {} : { view });

function focusSearch() {
  const search = $(`${view}-view`).querySelector("input");
  // On a narrow screen, what is open covers the list.
  if (!search?.offsetParent) {
    closeOpen();
    showAddressed();
  }
  search?.focus();
  search?.select();
}

async function reread() {
  calls.reread();
  cluster.refresh();
  catalogue.reread();
  alerts.refresh();
  rereadNames();
  await readRole();
  emergencies.refresh();
  call?.reread();
}

addEventListener("hashchange", showAddressed);
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || document.querySelector("dialog[open]")) return;
  if (event.target instanceof HTMLInputElement) return;
  if (event.key === "Escape" && view !== "recordings") closeOpen();
  if (event.key !== "/") return;
  event.preventDefault();
  focusSearch();
});
for (const back of document.querySelectorAll(".back")) back.addEventListener("click", closeOpen);
$("forget").onclick = () => {
  forgetToken();
  location.reload();
};

setInterval(() => {
  if (!live || document.hidden) return;
  if (view === "calls") cluster.refresh();
  redraw();
}, TICK_MS);
setInterval(() => {
  alerts.refresh();
  emergencies.refresh();
  if (!live || document.hidden) return;
  call?.refreshReception();
  if (view === "groups") groups.refresh();
  if (view === "people") people.refresh();
}, POLL_MS);
setInterval(() => live && !document.hidden && reread(), REREAD_MS);

showAddressed();
follow({
  onEvent(event) {
    if (event.type.startsWith("alert")) {
      alerts.refresh();
      return;
    }
    if (event.type === "urgency") emergencies.refresh();
    calls.apply(event);
    call?.apply(event);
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
