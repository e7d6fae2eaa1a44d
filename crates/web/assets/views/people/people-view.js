// Finding a person, and where that person is.

import { go, link } from "../../lib/address.js";
import { $, $as, element, fill, notice, setText, tag } from "../../lib/dom.js";
import { paced } from "../../lib/pace.js";
import { count, dateAndTime, place } from "../../lib/words.js";
import { failure, get, getIfAny, retryIfUnready, route } from "../../state/api.js";
import { named } from "../../state/names.js";
import { View } from "../view.js";
import { addUser, deleteUser, editUser } from "./edit-user.js";
import { importRoster } from "./import.js";

/** A closer search finds the rest. */
const MAX_LISTED = 100;

const search = $as("people-search", HTMLInputElement);

export class PeopleView extends View {
  /** @type {string | null} */
  #open = null;

  constructor() {
    super("user");
    search.oninput = this.#search;
    $("add-user").onclick = () => addUser().then(this.#afterEdit);
    $("import").onclick = () => importRoster().then(this.#afterEdit);
  }

  /** @param {import("../../lib/address.js").Address} address */
  show({ user: id }) {
    this.#open = id ?? null;
    this.#search();
    if (!id) return;
    $("user-title").replaceChildren(named(id));
    $("user-recordings").onclick = () => go({ view: "recordings", user: id });
    $("edit-user").onclick = () => editUser(id).then(this.#afterEdit);
    $("delete-user").onclick = () => deleteUser(id).then(this.#afterEdit);
    notice($("user-problem"), null);
    draw(null, [], null);
    this.poll();
  }

  #afterEdit = () => {
    this.#search();
    this.poll();
  };

  #search = paced(150, async () => {
    const query = new URLSearchParams({ search: search.value, limit: String(MAX_LISTED) });
    try {
      /** @type {{ users: User[], next: string | null }} */
      const { users, next } = await get(`people?${query}`);
      setText($("people-count"), (next ? "The first " : "") + count(users.length, "user"));
      const listed = users.map((it) => ({ ...it, isOpen: it.id === this.#open }));
      fill($("people-list"), listed, row);
      notice($("people-problem"), null);
    } catch (error) {
      notice($("people-problem"), failure(error).message);
      retryIfUnready(error, this.#search);
    }
  });

  poll = paced(300, async () => {
    const id = this.#open;
    if (!id) return;
    try {
      const [found, { calls }, location] = await Promise.all([
        getIfAny(route("users", id)),
        get(route("users", id, "calls")),
        getIfAny(route("users", id, "location")),
      ]);
      if (id !== this.#open) return;
      draw(found, calls, location);
      notice($("user-problem"), found ? null : "No user with this ID is stored.");
    } catch (error) {
      if (id === this.#open) notice($("user-problem"), failure(error).message);
    }
  });
}

/**
 * @param {User | null} found
 * @param {string[]} calls
 * @param {UserLocation | null} location
 */
function draw(found, calls, location) {
  for (const id of ["edit-user", "delete-user"]) $(id).hidden = found?.source !== "api";
  fill($("user-facts"), found ? facts(found) : [], (text) => tag(text));
  setText(
    $("whereabouts"),
    location ? `${place(location)}, reported ${dateAndTime(location.reported_at)}` : "",
  );
  const groups = [...new Set([...calls, ...(found?.groups ?? [])])];
  const memberships = groups.map((group) => ({ group, isInCall: calls.includes(group) }));
  fill($("memberships"), memberships, ({ group, isInCall }) =>
    element(
      "li",
      "person",
      element("p", "", link({ view: "groups", group }, named(group))),
      isInCall && link({ call: group }, tag("in the call", "good")),
    ),
  );
}

/** @param {User} found */
function facts({ id, registered, can_log_in, login, source }) {
  const all = [id, can_log_in ? `logs in as ${login}` : "has no password"];
  if (registered !== null) all.push(registered ? "registered" : "not registered");
  if (source === "file") all.push("kept in a file, and edited there");
  return all;
}

/** @param {User & { isOpen: boolean }} found */
function row({ id, name: called, registered, isOpen }) {
  const state = registered && tag("registered", "good");
  const entry = link({ view: "people", user: id }, named(id, called ?? undefined), state);
  entry.setAttribute("aria-current", String(isOpen));
  return element("li", "", entry);
}
