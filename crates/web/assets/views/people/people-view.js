// Finding a person, and where that person is.

import { go, link } from "../../lib/address.js";
import { $, $as, element, fill, name, notice, setText, tag } from "../../lib/dom.js";
import { paced } from "../../lib/pace.js";
import { count, dateAndTime, place, roleName } from "../../lib/words.js";
import { failure, get, getAll, getIfAny, retryIfUnready, route } from "../../state/api.js";
import { named } from "../../state/names.js";
import { isAdmin, isOwn, me } from "../../state/role.js";
import { View } from "../view.js";
import { drawDevices } from "./devices.js";
import { addUser, deleteUser, editUser } from "./edit-user.js";
import { importRoster } from "./import.js";
import { makeLink, replaceLostPhone } from "./link.js";

/** A closer search finds the rest. */
const MAX_LISTED = 100;

const search = $as("people-search", HTMLInputElement);

export class PeopleView extends View {
  /** @type {string | null} */
  #open = null;
  /** The server has said that the open person's role reaches further than this admin's. */
  #isAbove = false;

  constructor() {
    super("user");
    search.oninput = this.#search;
    $("add-user").onclick = () => addUser().then(this.#afterEdit);
    $("import").onclick = () => importRoster().then(this.#afterEdit);
  }

  /** @param {import("../../lib/address.js").Address} address */
  show({ user: id }) {
    this.#open = id ?? null;
    if (!id) return this.reread();
    $("user-title").replaceChildren(named(id));
    $("user-recordings").onclick = () => go({ view: "recordings", user: id });
    $("edit-user").onclick = () => editUser(id).then(this.#afterEdit);
    $("delete-user").onclick = () => deleteUser(id).then(this.#afterEdit);
    $("make-link").onclick = () => makeLink(id).then(this.#afterEdit);
    $("lost-phone").onclick = () => replaceLostPhone(id).then(this.#afterEdit);
    this.#clear();
    this.reread();
  }

  reread() {
    this.#isAbove = false;
    this.#search();
    this.poll();
  }

  #clear() {
    notice($("user-problem"), null);
    draw(null, [], null);
    this.#drawManaging(null, null);
  }

  #afterEdit = () => this.reread();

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
    // Until the role is known, so is not what may be asked.
    if (!id || !me) return;
    const stranger = describeStranger(id);
    notice($("stranger"), stranger);
    $("user-body").hidden = Boolean(stranger);
    if (stranger) return this.#clear();
    try {
      const [found, { calls }, location, devices] = await Promise.all([
        getIfAny(route("users", id)),
        get(route("users", id, "calls")),
        getIfAny(route("users", id, "location")),
        this.#readDevices(id),
      ]);
      if (id !== this.#open) return;
      draw(found, calls, location);
      this.#drawManaging(found, devices);
      notice($("user-problem"), found ? null : "No user with this ID is stored.");
    } catch (error) {
      if (id === this.#open) notice($("user-problem"), failure(error).message);
    }
  });

  /**
   * Null unless this operator may manage the person.
   * @param {string} id
   * @returns {Promise<Device[] | null>}
   */
  async #readDevices(id) {
    if (!isAdmin() || this.#isAbove) return null;
    return getAll(route("users", id, "devices"), "devices").catch((error) => {
      const { status } = failure(error);
      if (status !== 403 && status !== 404) throw error;
      if (id === this.#open) this.#isAbove = status === 403;
      return null;
    });
  }

  /**
   * @param {User | null} found
   * @param {Device[] | null} devices
   */
  #drawManaging(found, devices) {
    const isEditable = devices && found?.source === "api";
    for (const id of ["edit-user", "delete-user", "lost-phone"]) $(id).hidden = !isEditable;
    $("make-link").hidden = !isEditable || found.can_log_in;
    $("user-devices").hidden = !devices;
    drawDevices(this.#open ?? "", devices ?? [], this.#afterEdit);
  }
}

/**
 * Why there is nothing to show of someone who is in a call or a group.
 * @param {string} id
 */
function describeStranger(id) {
  if (id.endsWith("@console.invalid")) return "This is a console that uses an API token.";
  return isOwn(id) ? null : "This person belongs to another agency.";
}

/**
 * @param {User | null} found
 * @param {string[]} calls
 * @param {UserLocation | null} location
 */
function draw(found, calls, location) {
  const twins = found?.twins ?? [];
  $("twins").hidden = !twins.length;
  fill($("twins"), twins, (user) =>
    element(
      "span",
      "",
      link({ view: "people", user }, name(user)),
      " has the same ID or login but for case or accents. Delete one of the two, or change its login.\n",
    ),
  );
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
function facts(found) {
  const { id, registered, can_log_in, login, source } = found;
  const all = [id, can_log_in ? `logs in as ${login}` : "has no password"];
  if (found.role) all.push(roleName(found));
  if (registered !== null) all.push(registered ? "registered" : "not registered");
  if (source === "file") all.push("kept in a file, and edited there");
  return all;
}

/** @param {User & { isOpen: boolean }} found */
function row({ id, name: called, registered, role, twins, isOpen }) {
  const entry = link(
    { view: "people", user: id },
    named(id, called ?? undefined),
    twins && tag("has a twin", "notable"),
    role && tag(role),
    registered && tag("registered", "good"),
  );
  entry.setAttribute("aria-current", String(isOpen));
  return element("li", "", entry);
}
