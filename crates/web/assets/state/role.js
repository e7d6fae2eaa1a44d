// The operator's role. The style sheet hides what it does not allow, and the server refuses it.

import { get } from "./api.js";

/** @type {{ name: string, role: string, domains?: string[], user?: string } | null} */
export let me = null;

export const isAdmin = () => me?.role === "admin";
export const mayDispatch = () => isAdmin() || me?.role === "dispatcher";

/**
 * Whether a user or a group is of an agency that the role holds for. Others are seen only in shared groups.
 * @param {string} id
 */
export function isOwn(id) {
  const domain = /@(\[.*\]|[^:;?]*)/.exec(id)?.[1].toLowerCase() ?? "";
  return me?.domains?.includes(domain) ?? true;
}

export async function readRole() {
  me = await get("me");
}
