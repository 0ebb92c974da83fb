// Makes a passkey or signs in with one, then posts the browser's answer with the form.

import { all, fieldsOf, on } from "./dom.js";

on("submit", "[data-passkey]", async (element, event) => {
  event.preventDefault();
  const form = /** @type {HTMLFormElement} */ (element);
  const [error] = all(HTMLElement, ":scope > .error", form);
  error.hidden = true;
  try {
    const reply = await fetch(form.dataset.challenge ?? "", { method: "POST", body: fieldsOf(form) });
    if (reply.redirected) return location.assign(reply.url);
    if (!reply.ok) throw new Error(reply.status === 429 ? "Too many attempts. Wait a minute." : "The server refused. Reload the page.");
    const { ticket, options } = await reply.json();
    const answer = JSON.stringify(await ask(form.dataset.passkey === "create", options));
    for (const [name, value] of Object.entries({ ticket, answer })) {
      form.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
    }
    return form.submit();
  } catch (cause) {
    const isOurs = cause instanceof Error && cause.name === "Error";
    return Object.assign(error, { hidden: false, textContent: isOurs ? cause.message : "No passkey was used. Try again, or use another way." });
  }
});

/**
 * @param {boolean} isNew
 * @param {PublicKeyCredentialCreationOptionsJSON & PublicKeyCredentialRequestOptionsJSON} options
 */
function ask(isNew, options) {
  if (!window.PublicKeyCredential?.parseCreationOptionsFromJSON) throw new Error("This browser cannot use passkeys here.");
  return isNew
    ? navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(options) })
    : navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(options) });
}
