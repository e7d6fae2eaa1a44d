// A call's floor record, as a spreadsheet.

import { callPath, getLines } from "./api.js";
import { csv, save } from "./files.js";
import { namesOf } from "./names.js";
import { endReason, revokeCause, shortName } from "./words.js";

const HEADS = ["From", "Until", "Name", "User", "Participant", "Priority", "Ended", "Voice"];

/** @param {string} call */
export async function saveRecord(call) {
  /** @type {Turn[]} */
  const turns = await getLines(callPath(call, "record"));
  const names = await namesOf(turns.map((turn) => turn.mcptt_id));
  const rows = turns.map((turn) => [
    turn.from,
    turn.until,
    names.get(turn.mcptt_id) ?? shortName(turn.mcptt_id),
    turn.mcptt_id,
    turn.participant,
    turn.priority,
    turn.revoke_cause ? revokeCause(turn.revoke_cause) : turn.ended_by && endReason(turn.ended_by),
    turn.voice,
  ]);
  save(csv([HEADS, ...rows]), call, "csv");
}
