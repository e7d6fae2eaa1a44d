// The groups, and who is on duty in the open one.

import { go, link } from "../../lib/address.js";
import { $, $as, button, element, fill, name, notice, setText, tag } from "../../lib/dom.js";
import { paced } from "../../lib/pace.js";
import { Paged } from "../../lib/paged.js";
import { count, number, shortName } from "../../lib/words.js";
import { failure, get, route } from "../../state/api.js";
import { named } from "../../state/names.js";
import { View } from "../view.js";
import {
  addDomainRights,
  addGroup,
  addMember,
  deleteGroup,
  editGroup,
  editMember,
  editRights,
  removeMember,
} from "./edit-group.js";
import { rightTags, whose } from "./rights.js";

/** A search finds the rest. */
const MAX_LISTED = 200;
const MEMBERS_PAGE = 200;

const search = $as("group-search", HTMLInputElement);
const memberSearch = $as("member-search", HTMLInputElement);

export class GroupsView extends View {
  #catalogue;
  #desk;
  /** @type {string | null} */
  #open = null;
  /** @type {Paged<Presence>} */
  #members = new Paged(MEMBERS_PAGE);
  /** The search that found them, and whether it found more. */
  #found = { text: "", hasMore: false };
  /** @type {SharedRights | null} */
  #rights = null;

  /**
   * @param {import("../../state/catalogue.js").Catalogue} catalogue
   * @param {import("../desk.js").Desk} desk
   */
  constructor(catalogue, desk) {
    super("group");
    this.#catalogue = catalogue;
    this.#desk = desk;
    search.oninput = () => this.draw();
    memberSearch.oninput = () => {
      this.#members.limit = MEMBERS_PAGE;
      this.poll();
    };
    $("add-group").onclick = () => addGroup().then(this.#afterEdit);
    $("more-members").onclick = () => {
      this.#members.showMore();
      this.poll();
    };
  }

  /** @param {import("../../lib/address.js").Address} address */
  show({ group }) {
    this.#open = group ?? null;
    this.#members = new Paged(MEMBERS_PAGE);
    this.#found = { text: "", hasMore: false };
    this.#rights = null;
    memberSearch.value = "";
    this.#catalogue.reread();
    if (group) {
      $("group-title").replaceChildren(named(group));
      $("group-call").onclick = () => go({ call: group });
      $("group-listen").onclick = () => this.#desk.listen(group);
      $("group-recordings").onclick = () => go({ view: "recordings", group });
      $("edit-group").onclick = () => editGroup(group).then(this.#afterEdit);
      $("delete-group").onclick = () => deleteGroup(group).then(this.#afterEdit);
      $("add-member").onclick = () => addMember(group).then(this.#afterEdit);
      $("add-domain").onclick = () => addDomainRights(group).then(this.#afterEdit);
      notice($("group-problem"), null);
      notice($("group-warnings"), null);
    }
    this.draw();
    this.poll();
  }

  poll = paced(300, async () => {
    const group = this.#open;
    if (!group) return;
    try {
      const text = memberSearch.value.trim();
      const { members, next, ...rights } = await readMembers(group, text, this.#members.limit);
      if (group !== this.#open) return;
      this.#members.items = members;
      this.#found = { text, hasMore: next !== null };
      this.#rights = rights;
      notice($("group-problem"), null);
    } catch (error) {
      if (group === this.#open) notice($("group-problem"), failure(error).message);
    }
    this.#drawOpen();
  });

  #afterEdit = () => {
    this.#catalogue.reread();
    this.poll();
  };

  draw() {
    const found = this.#catalogue.matching(search.value);
    const cut = found.length > MAX_LISTED ? `${MAX_LISTED} of ` : "";
    const isUnknown = this.#catalogue.problem && !found.length;
    setText($("group-count"), isUnknown ? "" : cut + count(found.length, "group"));
    notice($("groups-problem"), this.#catalogue.problem);
    const listed = found
      .slice(0, MAX_LISTED)
      .map((it) => ({ ...it, isOpen: it.id === this.#open }));
    fill($("group-list"), listed, row);
    this.#drawOpen();
  }

  #drawOpen() {
    const group = this.#open && this.#catalogue.get(this.#open);
    const isStored = Boolean(group && group.source === "api");
    for (const id of ["edit-group", "delete-group", "add-member", "add-domain"]) {
      $(id).hidden = !isStored;
    }
    // Or the rights would come between a button and a click on it.
    $("group-body").hidden = !this.#rights;
    const members = this.#members.items;
    fill($("group-facts"), group ? facts(group, members) : [], (text) => tag(text));
    $("more-members").hidden = !this.#found.hasMore;
    $("members").dataset.empty = this.#found.text ? "Nobody is found" : "No members";
    const editable = isStored ? this.#open : null;
    const rows = members.map((member) => ({ member, editable }));
    fill($("members"), rows, (it) => this.#member(it.member, it.editable));
    if (!this.#rights) return;
    const { rights, domain_rights } = this.#rights;
    const shared = [
      { domain: null, rights, editable },
      ...Object.entries(domain_rights).map(([domain, rights]) => ({ domain, rights, editable })),
    ];
    fill($("group-rights"), shared, (it) => this.#shared(it.domain, it.rights, it.editable));
  }

  /**
   * @param {string | null} domain Null for all members.
   * @param {Rights} rights
   * @param {string | null} group Their group, if that can be edited.
   */
  #shared(domain, rights, group) {
    const look = (/** @type {boolean} */ isGiven) => (isGiven ? "good" : "");
    const tags = rightTags(rights, domain === null ? look : () => "exception");
    return element(
      "li",
      "person",
      element("p", "", name(whose(domain))),
      group &&
        button("Edit", () => editRights(group, domain).then(this.#afterEdit), "small for-admin"),
      element("div", "facts", ...tags),
    );
  }

  /**
   * @param {Presence} member
   * @param {string | null} group Its group, if that can be edited.
   */
  #member({ mcptt_id: id, name: called, registered, affiliated, in_call, exceptions }, group) {
    const who = link({ view: "people", user: id }, name(called));
    const item = element(
      "li",
      "person",
      element("p", "", who, name(id, "quiet")),
      in_call && tag("in the call", "good"),
      registered && tag("registered", "good"),
      registered === false && tag("not registered"),
      affiliated ? tag("affiliated") : tag("not affiliated", "notable"),
    );
    if (group) {
      const look = "small for-admin";
      item.append(
        button("Edit", () => editMember(group, id).then(this.#afterEdit), look),
        button("Remove", () => removeMember(group, id).then(this.#afterEdit), look),
      );
    }
    const tags = rightTags(exceptions, () => "exception");
    if (tags.length) item.append(element("div", "facts", ...tags));
    return item;
  }
}

/**
 * The first `most` of the members that a search finds, as one page.
 * @param {string} group
 * @param {string} search
 * @param {number} most
 * @returns {Promise<Members>}
 */
async function readMembers(group, search, most) {
  const members = [];
  const query = new URLSearchParams({ search, limit: String(MEMBERS_PAGE) });
  for (;;) {
    /** @type {Members} */
    const page = await get(`${route("groups", group, "members")}?${query}`);
    members.push(...page.members);
    if (page.next === null || members.length >= most) return { ...page, members };
    query.set("after", page.next);
  }
}

/**
 * @param {GroupSummary} group
 * @param {Presence[]} members Those that are shown.
 */
function facts(group, members) {
  const all = [group.id, count(group.member_count, "member")];
  if (members.length === group.member_count) {
    all.push(`${number(members.filter((it) => it.registered).length)} registered`);
    all.push(`${number(members.filter((it) => it.in_call).length)} in the call`);
  }
  if (group.disabled) all.push("disabled");
  if (group.source === "file") all.push("kept in a file, and edited there");
  return all;
}

/** @param {GroupSummary & { isOpen: boolean }} group */
function row({ id, name: called, member_count, disabled, isOpen }) {
  const size = element("span", "quiet", disabled ? "disabled" : count(member_count, "member"));
  const entry = link({ view: "groups", group: id }, name(called ?? shortName(id)), size);
  entry.setAttribute("aria-current", String(isOpen));
  return element("li", "", entry);
}
