// Wires the views to the event stream, the address bar and the keyboard.

import { forgetToken, hasToken } from "./api.js";
import { CallView } from "./call.js";
import { Calls } from "./calls.js";
import { Cluster } from "./cluster.js";
import { $, notice, setText } from "./dom.js";
import { List } from "./list.js";
import { paced } from "./pace.js";
import { follow } from "./stream.js";

const TICK_MS = 1000;
/** Events can die with their node, and nothing says so. */
const REREAD_MS = 60_000;

let view = null;
let live = false;
let outage = null;

const redraw = paced(100, () => {
  list.update();
  setText($("link"), live ? "Live" : outage ? "Reconnecting" : "Connecting");
  document.body.classList.toggle("live", live);
  const problem = outage ?? calls.problem;
  notice($("trouble"), problem && `${problem} What is shown may be out of date.`);
  $("forget").hidden = !hasToken();
});
const calls = new Calls(redraw);
const list = new List(calls, open);
const cluster = new Cluster((place) => list.showOnly(place));

/** Through the address, so that a call can be linked to, and Back works. */
function open(id) {
  location.hash = id ? new URLSearchParams({ call: id }) : "";
}

function showAddressed() {
  const id = new URLSearchParams(location.hash.slice(1)).get("call") || null;
  const before = view;
  view?.close();
  view = id && new CallView(id);
  $("call").hidden = !id;
  $("no-call").hidden = Boolean(id);
  document.body.classList.toggle("in-call", Boolean(id));
  document.title = id ? `${id} · mcptt` : "mcptt";
  list.markOpen(id);
  if (id || before) $(id ? "title" : "list").focus();
}

function reread() {
  calls.reread();
  cluster.refresh();
  view?.reread();
}

addEventListener("hashchange", showAddressed);
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || document.querySelector("dialog[open]")) return;
  if (event.target === $("search")) return;
  if (event.key === "Escape") open(null);
  if (event.key !== "/") return;
  event.preventDefault();
  // On a narrow screen, the call covers the list.
  if (!$("search").offsetParent) {
    open(null);
    showAddressed();
  }
  $("search").focus();
  $("search").select();
});
$("back").onclick = () => open(null);
$("forget").onclick = () => {
  forgetToken();
  location.reload();
};

setInterval(() => {
  if (!live || document.hidden) return;
  cluster.refresh();
  redraw();
}, TICK_MS);
setInterval(() => live && !document.hidden && reread(), REREAD_MS);

showAddressed();
follow({
  onEvent(event) {
    calls.apply(event);
    view?.apply(event);
  },
  onGap() {
    [live, outage] = [true, null];
    reread();
    redraw();
  },
  onLoss(why) {
    [live, outage] = [false, why];
    redraw();
  },
});
