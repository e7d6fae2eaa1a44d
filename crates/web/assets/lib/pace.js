// Keeping work bounded, however fast events come.

/** @param {number} ms */
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * A trigger for `job`. Triggers during a run, or the rest after it, add up to one more run.
 * @param {number} restMs
 * @param {() => unknown} job
 * @returns {() => Promise<void>}
 */
export function paced(restMs, job) {
  let wanted = false;
  let running = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await job();
        await sleep(restMs);
      }
    } finally {
      running = false;
    }
  };
}

/** @type {(ms: number) => AbortSignal} The type checker is older than this function. */
export const timeout = (ms) => /** @type {any} */ (AbortSignal).timeout(ms);
