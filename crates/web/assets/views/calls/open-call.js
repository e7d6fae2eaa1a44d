// The open call, and what a dispatcher can do to it.
//
// An event only prompts a new reading, so the view cannot drift from what the call's owner knows.

import { link } from "../../lib/address.js";
import { $, $as, button, element, fill, notice, present, setText, tag } from "../../lib/dom.js";
import { save } from "../../lib/files.js";
import { paced } from "../../lib/pace.js";
import { number, revokeCause, shortName, spaced } from "../../lib/words.js";
import { callPath, failure, get, getBlob, getIfAny, remove, send } from "../../state/api.js";
import { named, participant } from "../../state/names.js";
import { ask } from "../form.js";
import { saveFloorCsv } from "./floor-csv.js";
import { Participants, person } from "./participants.js";
import { Timeline } from "./timeline.js";

const RETRY_MS = 1000;

/** @typedef {(text: string) => Suggestion[]} FindCalls */

/** One opening of a call. It draws nothing once it is closed. */
export class OpenCall {
  #closed = false;
  #participants;
  #timeline;
  /** The call that controls this one's floor: itself, unless it is patched. */
  #floorOf;
  /**
   * The calls that are patched into this one.
   * @type {string[]}
   */
  #patchedIn = [];
  /** @type {Record<string, string | null>} */
  #problems = { reading: null, acting: null, history: null };

  /**
   * @param {string} id
   * @param {import("../desk.js").Desk} desk
   * @param {FindCalls} findCalls
   */
  constructor(id, desk, findCalls) {
    this.id = id;
    this.#participants = new Participants(id, (it) => this.#removeParticipant(it));
    this.#floorOf = id;
    this.#timeline = new Timeline(id, (problem) => this.#report({ history: problem }));
    $("title").replaceChildren(named(id));
    $("listen").onclick = () => desk.listen(id);
    $("record").onclick = () => this.#try(() => saveFloorCsv(id));
    $("pcap").onclick = () =>
      this.#try(async () => save(await getBlob(callPath(id, "pcap")), id, "pcap"));
    $("declare").onclick = () => this.#setEmergency(true);
    $("stand-down").onclick = () => this.#setEmergency(false);
    $("patch").onclick = () => this.#patch(findCalls);
    $("split").onclick = () => this.#split(id);
    $("end").onclick = () => {
      const question = ["End ", named(id), "?"];
      this.#remove([id], "End call", question, "Everyone in it is cut off at once.");
    };
    $("clear").onclick = () => {
      const question = ["Clear the queue of ", named(this.#floorOf), "?"];
      const note = "All who wait must ask again.";
      this.#remove([this.#floorOf, "queue"], "Clear queue", question, note);
    };
    $("more").onclick = () => {
      this.#participants.showMore();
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
    this.#participants.isStale = true;
    this.#refresh();
    this.#timeline.refresh();
    this.refreshReception();
  }

  /** @param {ApiEvent} event */
  apply(event) {
    if (event.call === this.#floorOf) this.#refresh();
    if (event.call !== this.id) return;
    this.#timeline.apply(event);
    this.#participants.isStale ||= ["created", "joined", "left", "takeover"].includes(event.type);
    this.#refresh();
  }

  /** These figures change without any event. */
  refreshReception = paced(500, async () => {
    await this.#participants.readReception();
    if (!this.#closed) this.#participants.draw();
  });

  #refresh = paced(200, async () => {
    if (this.#closed) return;
    let call = null;
    try {
      call = await get(callPath(this.id));
      await this.#participants.read();
      call = await this.#withPatches(call);
      this.#draw(call);
      this.#report({ reading: null });
    } catch (thrown) {
      const error = failure(thrown);
      const isGone = error.status === 404 && !call;
      if (isGone || call) this.#draw(call);
      if (!isGone && error.status !== 400) setTimeout(this.#refresh, RETRY_MS);
      this.#report({ reading: isGone ? "This call has ended, or never began." : error.message });
    }
  });

  /**
   * `call`, with the talkers and the queue of the call that it is patched into, if there is one.
   * @param {Call} call
   */
  async #withPatches(call) {
    const constituents = await Promise.all(this.#participants.constituents.map(readCall));
    const patchedIn = present(constituents).filter((it) => it.merged_into === call.id);
    this.#patchedIn = patchedIn.map((it) => it.id);
    const { id, grants, queue } = (call.merged_into && (await readCall(call.merged_into))) || call;
    this.#floorOf = id;
    return { ...call, grants, queue };
  }

  /** @param {string} call */
  #split(call) {
    const question = ["Split ", named(call), " off?"];
    this.#remove([call, "merge"], "Split", question, "It gets its own floor.");
  }

  /** @param {boolean} on */
  #setEmergency(on) {
    const urgency = on ? "emergency" : "normal";
    this.#ask({
      title: [on ? "Declare an emergency in " : "Cancel the emergency in ", named(this.id), "?"],
      note: on ? "Its voice goes before that of other calls." : "It becomes an ordinary call.",
      danger: on ? "Declare" : "Cancel the emergency",
      submit: () => send("PUT", callPath(this.id, "urgency"), { urgency }),
    });
  }

  /** @param {FindCalls} findCalls */
  #patch(findCalls) {
    /** @param {string} typed */
    const suggest = (typed) => findCalls(typed).filter((call) => call.id !== this.id);
    /** @param {string} typed A call's ID, or a name that only one call has. */
    const idOf = (typed) => {
      const isIt = (/** @type {string} */ text) => text.toLowerCase() === typed.toLowerCase();
      const called = suggest(typed).filter((it) => isIt(shortName(it.id)) || isIt(it.name ?? ""));
      return called.length === 1 ? called[0].id : typed;
    };
    this.#ask({
      title: ["Patch ", named(this.id), " into another call"],
      note: "The two share one floor until they are split, or one of them ends.",
      fields: [{ name: "into", label: "The other call", required: true, suggest }],
      verb: "Patch",
      submit: ({ into }) => send("PUT", callPath(this.id, "merge"), { into: idOf(into) }),
    });
  }

  /** @param {Participant} it */
  #removeParticipant({ id, mcptt_id }) {
    const question = ["Remove ", participant(id, mcptt_id), " from the call?"];
    const note = "It is hung up, and may join again.";
    this.#remove([this.id, "participants", id], "Remove", question, note);
  }

  /**
   * @param {string[]} segments A call's ID, and any part of it.
   * @param {string} danger
   * @param {(Node | string)[]} title
   * @param {string} note
   */
  #remove(segments, danger, title, note) {
    this.#ask({ title, note, danger, submit: () => remove(callPath(...segments)) });
  }

  /** @param {import("../form.js").Question} question */
  async #ask(question) {
    const isDone = await ask(question);
    if (!isDone || this.#closed) return;
    // The button that had the focus is about to go.
    $("title").focus();
    this.#refresh();
  }

  /** @param {() => Promise<unknown>} action */
  async #try(action) {
    this.#report({ acting: null });
    try {
      await action();
    } catch (error) {
      this.#report({ acting: failure(error).message });
    }
  }

  /** @param {Record<string, string | null>} problems */
  #report(problems) {
    const { reading, acting, history } = Object.assign(this.#problems, problems);
    if (!this.#closed) notice($("call-problem"), acting ?? reading ?? history);
  }

  /** @param {Call | null} call */
  #draw(call) {
    if (this.#closed) return;
    const queue = call?.queue ?? [];
    const participants = call?.participants ?? 0;
    const patches = call ? present([call.merged_into, ...this.#patchedIn]) : [];
    $("now").hidden = !call;
    $as("end", HTMLButtonElement).disabled = !call;
    $("declare").hidden = !call || call.urgency === "emergency";
    $("stand-down").hidden = !call || call.urgency === "normal";
    $("patch").hidden = !call || Boolean(call.merged_into);
    $("split").hidden = !call?.merged_into;
    $("clear").hidden = !queue.length;
    $("more").hidden = !this.#participants.hasMore(participants);
    setText($("size"), number(participants));
    fill($("facts"), call ? facts(call) : [], ([text, look]) => tag(text, look));
    fill($("patched"), patches, (other) => this.#patchedWith(other));
    fill($("talkers"), call?.grants ?? [], (grant) => this.#talker(grant));
    fill($("queue"), queue, (it) => person(it.participant, it.mcptt_id, claim(it)));
    this.#participants.draw();
  }

  /** @param {string} other */
  #patchedWith(other) {
    const called = link({ call: other }, named(other));
    if (!this.#patchedIn.includes(other)) return element("li", "", "Patched into ", called);
    const split = button("Split", () => this.#split(other), "small for-dispatcher");
    return element("li", "", called, " is patched in ", split);
  }

  /** @param {Grant} grant */
  #talker(grant) {
    const { participant: id, mcptt_id, revoked, overriding } = grant;
    const notes = revoked ? [`revoked: ${revokeCause(revoked)}`] : claim(grant);
    const item = person(id, mcptt_id, [...notes, overriding && "overriding"]);
    const revoke = () => {
      const question = ["Revoke ", participant(id, mcptt_id), "?"];
      const note = "The radio is told to stop.";
      this.#remove([this.#floorOf, "talkers", id], "Revoke", question, note);
    };
    const control = button("Revoke", revoke, "for-dispatcher");
    control.disabled = Boolean(revoked);
    item.classList.toggle("revoked", Boolean(revoked));
    item.append(control);
    return item;
  }
}

/**
 * Null for a call that is not running, or that a browser cannot address.
 * @param {string} id
 * @returns {Promise<Call | null>}
 */
const readCall = async (id) => ([".", ".."].includes(id) ? null : getIfAny(callPath(id)));

/** @param {Call} call */
function facts(call) {
  const all = [
    [call.urgency !== "normal" && spaced(call.urgency), "urgent"],
    [["initialising", "releasing"].includes(call.state) && call.state, "notable"],
    [spaced(call.kind), ""],
    [call.broadcast && "broadcast", ""],
    [call.floor.mode !== "single" && `floor: ${spaced(call.floor.mode)}`, ""],
    [`run by ${call.owner}`, ""],
    [call.gateway, ""],
  ];
  return all.filter(([text]) => text).map((fact) => fact.map(String));
}

/** @param {Claim} it */
const claim = (it) => [it.urgency !== "normal" && spaced(it.urgency), `priority ${it.priority}`];
