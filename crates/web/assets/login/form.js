// The form with which both pages log in: by a password, or at the provider.

import { button, element, notice } from "../lib/dom.js";
import { field, labelled, onSubmit, problemLine, stayBox } from "./fields.js";
import { signOn } from "./provider.js";
import { call, device, insist, logIn } from "./session.js";

const NO_PROVIDER = "Single sign-on cannot be reached just now. A password still works.";

export class LogInForm {
  #login = field("login", "username");
  #problem = Object.assign(problemLine(), { id: "refused" });
  #provider = Object.assign(element("div"), { id: "provider", hidden: true });
  #stay = stayBox(false);
  #hasAsked = false;
  #form;

  /**
   * @param {HTMLFormElement} form An empty one.
   * @param {string} verb
   * @param {() => void} onDone
   */
  constructor(form, verb, onDone) {
    const password = field("password", "current-password");
    this.#form = form;
    form.append(
      element("h2", "", verb),
      this.#problem,
      labelled("Login", this.#login),
      labelled("Password", password),
      this.#stay.label,
      element("button", "primary", verb),
      // Last, so that nothing moves when it comes late.
      this.#provider,
    );
    const send = () => {
      const typed = { login: this.#login.value, password: password.value, device: device() };
      return logIn({ password: typed }, this.#stay.box.checked);
    };
    onSubmit(form, this.#problem, send, onDone);
  }

  /**
   * For when it has been put on show.
   * @param {string | null} why What has brought the user here.
   */
  begin(why) {
    notice(this.#problem, why);
    this.#login.focus();
    if (!this.#hasAsked) this.#offerProvider();
    this.#hasAsked = true;
  }

  async #offerProvider() {
    const { body } = await insist(
      () => call("GET", "options"),
      ({ status }) => notice(this.#provider, status ? NO_PROVIDER : null),
    );
    this.#provider.hidden = !body?.provider;
    const leave = () => {
      if (!isSecureContext) return notice(this.#problem, "Single sign-on needs HTTPS.");
      signOn(body.provider, this.#stay.box.checked);
      this.#form.reset();
    };
    this.#provider.replaceChildren("or", button("Use single sign-on", leave));
  }
}
