// The token's role. The style sheet hides what it does not allow, and the server refuses it.

import { get } from "./api.js";

let me = { name: "", role: "" };

export const mayDispatch = () => ["dispatcher", "admin"].includes(me.role);

export async function readRole() {
  me = await get("me");
  return me;
}
