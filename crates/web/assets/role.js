// The token's role. The style sheet hides what it does not allow, and the server refuses it.

import { get } from "./api.js";
import { $, setText } from "./dom.js";

export const mayDispatch = () => ["dispatcher", "admin"].includes(document.body.dataset.role ?? "");

export async function readRole() {
  // The event stream reports an outage, and asks again when that is over.
  const me = await get("me").catch(() => null);
  if (!me) return;
  document.body.dataset.role = me.role;
  setText($("me"), `${me.name}, ${me.role}`);
}
