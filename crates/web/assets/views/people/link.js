// Making the link with which a person chooses a password, and handing it over.

import { $, $as, setText } from "../../lib/dom.js";
import { dateAndTime } from "../../lib/words.js";
import { request, route } from "../../state/api.js";
import { named } from "../../state/names.js";
import { ask } from "../form.js";

/** In squares, as ISO/IEC 18004 asks. */
const MARGIN = 4;
const SQUARE_PIXELS = 5;

const dialog = $as("handover", HTMLDialogElement);
const address = $as("link-address", HTMLInputElement);
const canvas = $as("qr", HTMLCanvasElement);

/** @param {string} id */
export const makeLink = (id) =>
  askFor(id, "", {
    title: ["Make a link for ", named(id), "?"],
    note: "With it, the user chooses a password. Any earlier link stops working.",
    verb: "Make a link",
  });

/** @param {string} id */
export const replaceLostPhone = (id) =>
  askFor(id, "?replace=true", {
    title: ["Has ", named(id), " lost a phone?"],
    note:
      "Every device of this user is signed out, and the password stops working. " +
      "You get a link with which the user chooses a new one.",
    danger: "Sign out, and make a link",
  });

/**
 * @param {string} id
 * @param {string} query
 * @param {Omit<import("../form.js").Question, "submit">} question
 */
function askFor(id, query, question) {
  const submit = async () => {
    const response = await request(route("users", id, "link") + query, { method: "POST" });
    show(id, await response.json());
  };
  return ask({ ...question, submit });
}

/**
 * @param {string} id
 * @param {Link} link
 */
function show(id, { url, expires, qr }) {
  $("handover-title").replaceChildren("Link for ", named(id));
  address.value = url;
  setText($("link-expiry"), `It works once, until ${dateAndTime(expires)}. It is shown only now.`);
  setText($("copy-link"), "Copy");
  paint(qr);
  dialog.showModal();
  address.select();
}

/** @param {string[]} rows */
function paint(rows) {
  canvas.hidden = !rows.length;
  canvas.width = canvas.height = (rows.length + 2 * MARGIN) * SQUARE_PIXELS;
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  // Dark on light in either scheme, since not every camera reads the reverse.
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.fillStyle = "black";
  pen.scale(SQUARE_PIXELS, SQUARE_PIXELS);
  rows.forEach((row, y) => {
    for (const [x, square] of [...row].entries()) {
      if (square === "1") pen.fillRect(x + MARGIN, y + MARGIN, 1, 1);
    }
  });
}

// A page has the clipboard only over HTTPS, or on localhost.
$("copy-link").hidden = !isSecureContext;
$("copy-link").onclick = () => {
  address.select();
  const say = (/** @type {string} */ text) => () => setText($("copy-link"), text);
  navigator.clipboard.writeText(address.value).then(say("Copied"), say("Copy it by hand"));
};
dialog.onclose = () => {
  address.value = "";
  paint([]);
};
