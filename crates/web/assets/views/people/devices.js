// What a person is logged in on, and signing that out.

import { $, button, element, fill, name, present, tag } from "../../lib/dom.js";
import { dateAndTime } from "../../lib/words.js";
import { remove, route } from "../../state/api.js";
import { named } from "../../state/names.js";
import { ask } from "../form.js";

/** Each browser also names those that it descends from, so the first that fits is it. */
const BROWSERS = { Edg: "Edge", "Firefox|FxiOS": "Firefox", "Chrome|CriOS": "Chrome", Safari: "" };
const SYSTEMS = {
  Android: "",
  iPhone: "",
  iPad: "",
  Windows: "",
  Mac: "",
  CrOS: "ChromeOS",
  Linux: "",
};
/** @type {Record<string, string>} */
const PAGES = { radio: "Radio", console: "Console" };
const COMES_BACK = "has the password, so it can log in again until that is changed.";

/**
 * @param {string} user
 * @param {Device[]} devices
 * @param {() => void} onChange
 */
export function drawDevices(user, devices, onChange) {
  $("sign-out-all").onclick = () => signOutAll(user, devices).then(onChange);
  const latestFirst = [...devices].sort((a, b) => b.since.localeCompare(a.since));
  fill($("devices"), latestFirst, (device) => {
    const { address, since, tuned_to, has_password } = device;
    const from = address ? `, from ${address}` : "";
    const details = element("span", "quiet", `since ${dateAndTime(since)}${from}`);
    return element(
      "li",
      "person",
      element("p", "", name(describe(device)), details),
      ...tuned_to.map((group) => element("span", "tag good", "tuned to ", named(group))),
      has_password && tag("has the password", "notable"),
      button("Sign out", () => signOut(user, device).then(onChange), "small"),
    );
  });
}

/** @param {Device} device */
function describe({ kind, name: called, agent }) {
  if (kind === "registration") return `SIP radio or phone at ${called}`;
  if (kind === "login") return `The app ${called}`;
  if (!Object.hasOwn(PAGES, called)) return "A program on the radio's socket";
  /** @param {Record<string, string>} known Patterns, with their names if those differ. */
  const find = (known) => {
    const pattern = Object.keys(known).find((it) => agent?.match(it));
    return pattern && (known[pattern] || pattern);
  };
  const browser = present([find(BROWSERS), find(SYSTEMS)]).join(" on ");
  return `${PAGES[called]} in ${browser || agent || "a browser"}`;
}

/**
 * @param {string} user
 * @param {Device} device
 */
function signOut(user, device) {
  const after = device.has_password ? `But it ${COMES_BACK}` : "Its user must log in again.";
  return ask({
    title: ["Sign out this device of ", named(user), "?"],
    note: `${describe(device)} is hung up. ${after}`,
    danger: "Sign out",
    submit: () => remove(route("users", user, "devices", device.id)),
  });
}

/**
 * @param {string} user
 * @param {Device[]} devices
 */
function signOutAll(user, devices) {
  const warning = devices.some((it) => it.has_password) ? ` At least one ${COMES_BACK}` : "";
  return ask({
    title: ["Sign ", named(user), " out everywhere?"],
    note: `Every device is hung up, and any link stops working.${warning}`,
    danger: "Sign out all",
    submit: () => remove(route("users", user, "devices")),
  });
}
