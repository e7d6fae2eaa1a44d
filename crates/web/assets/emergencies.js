// Has the dispatcher's radio join each emergency call, so that nobody calls for help unheard.

import { getAll } from "./api.js";
import { paced } from "./pace.js";
import { mayDispatch } from "./role.js";

const MAX_READ = 1000;

export class Emergencies {
  #desk;

  /** @param {import("./desk.js").Desk} desk */
  constructor(desk) {
    this.#desk = desk;
  }

  refresh = paced(200, async () => {
    if (!mayDispatch()) return;
    // In an outage, the calls that have been joined stay.
    const calls = await getAll("emergencies", "calls", MAX_READ).catch(() => null);
    if (calls) await this.#desk.attendTo(calls);
  });
}
