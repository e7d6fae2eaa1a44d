// Signing on at the operator's OpenID Connect provider, with PKCE. `sign_on.rs` redeems the code.

import { base64url, HAS_LEFT, keyFor, logIn, random } from "./session.js";

const UNDER_WAY = keyFor("sign-on");
const MAX_REASON_CHARS = 300;

const ownAddress = () => location.origin + location.pathname;

/**
 * Leaves for the provider's page.
 * @param {Provider} provider
 * @param {boolean} stay
 */
export async function signOn({ authorization_endpoint, client_id, scope }, stay) {
  const [state, verifier] = [random(), random()];
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(verifier));
  const challenge = base64url(new Uint8Array(digest));
  sessionStorage.setItem(UNDER_WAY, JSON.stringify({ state, verifier, stay, view: location.hash }));
  const url = new URL(authorization_endpoint);
  const query = {
    response_type: "code",
    client_id,
    scope,
    redirect_uri: ownAddress(),
    state,
    nonce: challenge,
    code_challenge: challenge,
    code_challenge_method: "S256",
    ...(localStorage.getItem(HAS_LEFT) && { prompt: "login" }),
  };
  for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
  location.assign(url);
}

/** Logs in, if the page has just come back from there. Returns why that has failed. */
export async function finishSignOn() {
  const query = new URLSearchParams(location.search);
  if (!query.has("code") && !query.has("error")) return null;
  const begun = JSON.parse(sessionStorage.getItem(UNDER_WAY) ?? "null");
  sessionStorage.removeItem(UNDER_WAY);
  history.replaceState(null, "", location.pathname + (begun?.view ?? ""));
  // Anyone can send a browser here, with a code of their own or with words to show.
  if (!begun || begun.state !== query.get("state")) {
    return "That sign-on was not begun in this tab. Try again.";
  }
  const proof = { code: query.get("code"), code_verifier: begun.verifier };
  const refusal = query.get("error_description") || query.get("error");
  const why = refusal
    ? `The provider has refused the sign-on: ${refusal.slice(0, MAX_REASON_CHARS)}`
    : await logIn({ provider: { ...proof, redirect_uri: ownAddress() } }, begun.stay);
  // Or it would send the same account straight back.
  if (why) localStorage.setItem(HAS_LEFT, "yes");
  else localStorage.removeItem(HAS_LEFT);
  return why;
}
