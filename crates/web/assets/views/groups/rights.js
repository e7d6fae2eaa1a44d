// What a group's members may do, in words.

import { tag } from "../../lib/dom.js";

/** @type {[keyof Rights, string][]} */
const RIGHTS = [
  ["may_join", "join a call"],
  ["may_initiate", "start a call"],
  ["may_alert", "raise an alert"],
  ["may_emergency", "declare an emergency"],
  ["may_imminent_peril", "declare imminent peril"],
  ["may_see_participants", "see who is in a call"],
];

export const RIGHT_NAMES = RIGHTS.map(([name]) => name);

/** @type {import("../form.js").Field[]} */
export const RIGHT_FIELDS = RIGHTS.map(([name, words]) => ({
  name,
  type: "checkbox",
  label: `May ${words}`,
}));

/** As in a group that a roster makes, everyone has the emergency button. */
export const FIRST_RIGHTS = { may_alert: true, may_emergency: true };

/**
 * Those of a domain's members, or of all members.
 * @param {SharedRights} group
 * @param {string | null} domain
 * @returns {Rights}
 */
export const rightsIn = (group, domain) => ({
  ...group.rights,
  ...(domain === null ? {} : group.domain_rights[domain]),
});

/** @param {string} id A telephone number has the empty one. */
export const domainOf = (id) => (id.startsWith("tel:") ? "" : id.replace(/^sip:(.*@)?/, ""));

/**
 * A tag for each right that is given or withheld.
 * @param {Rights} rights
 * @param {(isGiven: boolean) => string} look
 */
export const rightTags = (rights, look) =>
  RIGHTS.filter(([name]) => name in rights).map(([name, words]) =>
    tag(`${rights[name] ? "may" : "may not"} ${words}`, look(Boolean(rights[name]))),
  );

/** @param {string | null} domain */
export function whose(domain) {
  if (domain === null) return "All members";
  return domain ? `Members from ${domain}` : "Telephone numbers";
}
