// Plays one recording at a time, in a bar that stays while the dispatcher moves on.

import { $, $as, button, notice } from "../../lib/dom.js";
import { save } from "../../lib/files.js";
import { dateAndTime } from "../../lib/words.js";
import { failure, getBlob, route } from "../../state/api.js";
import { asThen, named } from "../../state/names.js";

const audio = $as("audio", HTMLAudioElement);
/** @type {Turn | null} */
let chosen = null;

/** @param {Turn} turn */
export function playButton(turn) {
  return button("▶ Play", () => play(turn), "small");
}

/** @param {Turn} turn */
async function play(turn) {
  closePlayer();
  chosen = turn;
  const who = asThen(turn);
  $("playing").replaceChildren(who, " in ", named(turn.call), `, ${dateAndTime(turn.from)}`);
  $("player").hidden = false;
  try {
    const wav = await getBlob(route("recordings", turn.recording ?? "", "audio"));
    if (chosen !== turn) return;
    $("save-wav").onclick = () => save(wav, `${turn.from ?? ""} ${turn.mcptt_id}`, "wav");
    $("save-wav").hidden = false;
    audio.src = URL.createObjectURL(wav);
  } catch (error) {
    if (chosen === turn) notice($("player-problem"), failure(error).message);
  }
}

export function closePlayer() {
  chosen = null;
  URL.revokeObjectURL(audio.src);
  audio.removeAttribute("src");
  audio.load();
  notice($("player-problem"), null);
  $("save-wav").hidden = true;
  $("player").hidden = true;
}

$("close-player").onclick = closePlayer;
