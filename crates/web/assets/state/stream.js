// The event stream, read with fetch because EventSource cannot send a header.

import { sleep } from "../lib/pace.js";
import { failure, request } from "./api.js";

/** The server sends at least a comment every 5 s. */
const SILENCE_MS = 12_000;
const RETRY_MS = 1000;
/** The server closes it for a new role or password. That is a fault only if it happens again so soon. */
const CLOSINGS_APART_MS = 3000;

/**
 * Follows events for good. `onGap` is called whenever some may have been missed.
 * @param {{ onEvent(event: ApiEvent): void, onGap(): void, onLoss(why: string): void }} listener
 */
export async function follow({ onEvent, onGap, onLoss }) {
  let closedAt = -Infinity;
  for (;;) {
    // A browser has six connections to a server for all its tabs, so hidden ones give theirs up.
    while (document.hidden) {
      await new Promise((shown) => addEventListener("visibilitychange", shown, { once: true }));
    }
    const connection = new AbortController();
    const { signal } = connection;
    addEventListener("visibilitychange", () => connection.abort(), { signal });
    try {
      const response = await request("events", { signal });
      onGap();
      for await (const line of lines(response, connection)) {
        if (!line.startsWith("data:")) continue;
        const event = JSON.parse(line.slice("data:".length));
        if (event.type === "lagged") onGap();
        else onEvent(event);
      }
      const isFault = performance.now() - closedAt < CLOSINGS_APART_MS;
      closedAt = performance.now();
      if (!isFault) continue;
      onLoss("The gateway closed the event stream.");
    } catch (error) {
      if (!document.hidden) onLoss(failure(error).message);
    } finally {
      connection.abort();
    }
    await sleep(RETRY_MS);
  }
}

/**
 * @param {Response} response
 * @param {AbortController} connection
 */
async function* lines(response, connection) {
  if (!response.body) return;
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const watchdog = setTimeout(() => connection.abort(), SILENCE_MS);
    const { done, value } = await reader.read().finally(() => clearTimeout(watchdog));
    if (done) return;
    const whole = (rest + value).split("\n");
    rest = whole.pop() ?? "";
    yield* whole;
  }
}
