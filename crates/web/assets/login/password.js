// The button and the dialog with which people change their own password.

import { $, button, element, setText } from "../lib/dom.js";
import { field, labelled, newPassword, onSubmit, problemLine } from "./fields.js";
import { changePassword, isPersonal, readAccount } from "./session.js";

/** Shows the page's button, if the server says that this person may. */
export async function offerPasswordChange() {
  const account = isPersonal() ? await readAccount() : null;
  $("change-password").hidden = !account?.may_change_password;
  if (account) $("change-password").onclick = () => ask(account);
}

/** For a login that has ended. */
export function withdrawPasswordChange() {
  $("change-password").hidden = true;
  document.getElementById("password-dialog")?.remove();
}

/** @param {Account} account */
function ask({ login }) {
  const present = field("present-password", "current-password");
  const { chosen, whose, twice } = newPassword(login ?? "");
  const title = element("h2", "", "Change your password");
  const dialog = Object.assign(element("dialog"), { id: "password-dialog" });
  const back = button("Go back", () => dialog.close());
  const [problem, save] = [problemLine(), element("button", "primary", "Save")];
  const actions = element("div", "actions", back, save);
  const form = element(
    "form",
    "login",
    title,
    element("p", "", "This page stays logged in. Devices that used an earlier password do not."),
    whose,
    labelled("Present password", present),
    ...twice,
    problem,
    actions,
  );
  dialog.append(form);
  dialog.setAttribute("aria-label", title.textContent ?? "");
  dialog.onclose = () => {
    form.reset();
    dialog.remove();
  };
  const send = () => changePassword(present.value, chosen.value);
  onSubmit(form, problem, send, () => {
    setText(title, "Your password has been saved");
    setText(back, "Close");
    save.remove();
    form.replaceChildren(title, actions);
    back.focus();
    offerPasswordChange();
  });
  document.body.append(dialog);
  dialog.showModal();
  present.focus();
}
