// A call's floor record, as a spreadsheet.

import { csv, save } from "../../lib/files.js";
import { endReason, revokeCause, shortName } from "../../lib/words.js";
import { callPath, getLines } from "../../state/api.js";

const HEADS = ["From", "Until", "Name", "User", "Participant", "Priority", "Ended", "Voice"];

/** @param {string} call */
export async function saveFloorCsv(call) {
  /** @type {Turn[]} */
  const turns = await getLines(callPath(call, "record"));
  const rows = turns.map((turn) => [
    turn.from,
    turn.until,
    turn.name ?? shortName(turn.mcptt_id),
    turn.mcptt_id,
    turn.participant,
    turn.priority,
    turn.revoke_cause ? revokeCause(turn.revoke_cause) : turn.ended_by && endReason(turn.ended_by),
    turn.voice,
  ]);
  save(csv([HEADS, ...rows]), call, "csv");
}
