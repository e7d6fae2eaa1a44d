// The open call, and what a dispatcher can do to it.
//
// An event only prompts a new reading, so the view cannot drift from what the call's owner knows.

import { callPath, download, get, pages, request } from "./api.js";
import { confirmed } from "./dialogs.js";
import { $, element, fill, name, notice, setText } from "./dom.js";
import { paced } from "./pace.js";
import { Timeline } from "./timeline.js";
import { number, revokeCause, spaced } from "./words.js";

const ROSTER_PAGE = 100;
const RETRY_MS = 1000;

/** One opening of a call. It draws nothing once it is closed. */
export class CallView {
  #closed = false;
  #roster = [];
  #rosterLimit = ROSTER_PAGE;
  #rosterIsStale = true;
  #timeline;
  #problems = { reading: null, acting: null, history: null };

  constructor(id) {
    this.id = id;
    this.#timeline = new Timeline(id, (problem) => this.#report({ history: problem }));
    $("title").replaceChildren(name(id));
    $("record").onclick = () => this.#try(() => download(callPath(id, "record"), `${id}.jsonl`));
    $("pcap").onclick = () => this.#try(() => download(callPath(id, "pcap"), `${id}.pcap`));
    $("end").onclick = () =>
      this.#remove([], "End call", ["End ", name(id), "?"], "Everyone in it is cut off at once.");
    $("clear").onclick = () => {
      const question = ["Clear the queue of ", name(id), "?"];
      this.#remove(["queue"], "Clear queue", question, "All who wait must ask again.");
    };
    $("more").onclick = () => {
      this.#rosterLimit += ROSTER_PAGE;
      this.reread();
    };
    this.#draw(null);
    this.#report({});
    this.reread();
  }

  close() {
    this.#closed = true;
    this.#timeline.close();
  }

  reread() {
    this.#rosterIsStale = true;
    this.#refresh();
    this.#timeline.refresh();
  }

  apply(event) {
    if (event.call !== this.id) return;
    this.#timeline.apply(event);
    this.#rosterIsStale ||= ["created", "joined", "left", "takeover"].includes(event.type);
    this.#refresh();
  }

  #refresh = paced(200, async () => {
    if (this.#closed) return;
    let call = null;
    try {
      call = await get(callPath(this.id));
      await this.#readRoster();
      this.#draw(call);
      this.#report({ reading: null });
    } catch (error) {
      const isGone = error.status === 404 && !call;
      if (isGone || call) this.#draw(call);
      if (!isGone && error.status !== 400) setTimeout(this.#refresh, RETRY_MS);
      this.#report({ reading: isGone ? "This call has ended, or never began." : error.message });
    }
  });

  async #readRoster() {
    if (!this.#rosterIsStale) return;
    this.#rosterIsStale = false;
    try {
      const [roster, path] = [[], callPath(this.id, "participants")];
      for await (const page of pages(path, "participants", this.#rosterLimit)) roster.push(...page);
      this.#roster = roster;
    } catch (error) {
      this.#rosterIsStale = true;
      throw error;
    }
  }

  async #remove(segments, verb, question, consequence) {
    if (!(await confirmed(verb, question, consequence))) return;
    await this.#try(() => request(callPath(this.id, ...segments), { method: "DELETE" }));
    // The button that had the focus is about to go.
    $("title").focus();
    this.#refresh();
  }

  async #try(action) {
    this.#report({ acting: null });
    try {
      await action();
    } catch (error) {
      this.#report({ acting: error.message });
    }
  }

  #report(problems) {
    const { reading, acting, history } = Object.assign(this.#problems, problems);
    if (!this.#closed) notice($("call-problem"), acting ?? reading ?? history);
  }

  #draw(call) {
    if (this.#closed) return;
    const { grants = [], queue = [], participants = 0 } = call ?? {};
    $("now").hidden = !call;
    $("end").disabled = !call;
    $("clear").hidden = !queue.length;
    $("more").hidden = participants <= this.#rosterLimit;
    setText($("size"), number(participants));
    fill($("facts"), call ? facts(call) : [], ([text, look]) => tag(text, look));
    fill($("talkers"), grants, (grant) => this.#talker(grant));
    fill($("queue"), queue, (it) => person(it.participant, it.mcptt_id, claim(it)));
    fill($("participants"), this.#roster, (it) => person(it.id, it.mcptt_id, traits(it)));
  }

  #talker(grant) {
    const { participant, mcptt_id, revoked, overriding } = grant;
    const notes = revoked ? [`revoked: ${revokeCause(revoked)}`] : claim(grant);
    const item = person(participant, mcptt_id, [...notes, overriding && "overriding"]);
    const button = element("button", "", "Revoke");
    const question = ["Revoke ", name(participant), "?"];
    button.setAttribute("aria-label", `Revoke ${participant}`);
    button.disabled = Boolean(revoked);
    button.onclick = () =>
      this.#remove(["talkers", participant], "Revoke", question, "The radio is told to stop.");
    item.classList.toggle("revoked", Boolean(revoked));
    item.append(button);
    return item;
  }
}

function facts(call) {
  return [
    [call.urgency !== "normal" && spaced(call.urgency), "urgent"],
    [["initialising", "releasing"].includes(call.state) && call.state, "notable"],
    [call.merged_into && `merged into ${call.merged_into}`, "notable"],
    [spaced(call.kind), ""],
    [call.broadcast && "broadcast", ""],
    [call.floor.mode !== "single" && `floor: ${spaced(call.floor.mode)}`, ""],
    [`${call.owner}, epoch ${call.epoch}`, ""],
    [call.gateway, ""],
  ].filter(([text]) => text);
}

const tag = (text, look = "") => element("bdi", `tag ${look}`, text);

const claim = (it) => [it.urgency !== "normal" && spaced(it.urgency), `priority ${it.priority}`];

const traits = (it) => [
  it.functional_alias,
  it.participant_type,
  it.role !== "client" && it.role,
  it.receive_only && "receive only",
  it.privacy && "private",
];

function person(id, user, notes) {
  const who = element("p", "", name(id), user !== id && element("bdi", "quiet", user));
  const tags = notes.filter(Boolean).map((note) => tag(note));
  return element("li", "person", who, ...tags);
}
