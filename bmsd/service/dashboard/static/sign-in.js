// Asks for the token.

import { byId } from "./dom.js";
import { keep, recall } from "./storage.js";

/** Shows the form, and settles when a token has been entered. */
export function askForToken() {
  const [form, input, error] = [byId("sign-in"), byId("token"), byId("token-error")];
  error.textContent = recall("token") ? "The service did not accept that token." : "";
  form.hidden = false;
  input.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      const token = input.value.trim();
      if (!/^[!-~]{1,512}$/.test(token)) {
        error.textContent = "A token has only ASCII letters, digits and signs, with no space.";
        return;
      }
      keep("token", token, byId("remember").checked);
      input.value = "";
      form.hidden = true;
      resolve();
    };
  });
}
