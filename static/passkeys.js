// Makes a passkey or signs in with one, then posts the browser's answer with the form.

import { all, fieldsOf, on } from "./dom.js";

/** A failure whose message is meant for the user. */
class Refusal extends Error {}

on("submit", "[data-passkey]", async (element, event) => {
  event.preventDefault();
  const form = /** @type {HTMLFormElement} */ (element);
  // A browser runs one ceremony at a time, and would fail the one that a double click starts.
  if (form.ariaBusy) return;

  const [error] = all(HTMLElement, ":scope > .error", form);
  error.hidden = true;
  form.ariaBusy = "true";
  try {
    await runCeremony(form);
  } catch (cause) {
    Object.assign(error, { hidden: false, textContent: explain(cause) });
  } finally {
    form.ariaBusy = null;
  }
});

/** @param {HTMLFormElement} form */
async function runCeremony(form) {
  if (!window.PublicKeyCredential?.parseCreationOptionsFromJSON) {
    throw new Refusal("This browser cannot use passkeys here.");
  }
  const reply = await fetch(form.dataset.challenge ?? "", { method: "POST", body: fieldsOf(form) });
  // The server wants a recent sign-in first.
  if (reply.redirected) return location.assign(reply.url);
  if (reply.status === 429) throw new Refusal("Too many attempts. Wait a minute.");
  if (reply.status === 409) throw new Refusal("This account has as many passkeys as it can. Remove one first.");
  if (!reply.ok) throw new Refusal("The server refused. Reload the page.");

  const { ticket, options } = await reply.json();
  const answer = await (form.dataset.passkey === "create"
    ? navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(options) })
    : navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(options) }));
  return submitWith(form, { ticket, answer: JSON.stringify(answer) });
}

/**
 * Adds the fields to this submission only, so that a page that the Back button restores does not repeat them.
 * @param {HTMLFormElement} form
 * @param {Record<string, string>} fields
 */
function submitWith(form, fields) {
  const add = (/** @type {FormDataEvent} */ { formData }) => {
    for (const [name, value] of Object.entries(fields)) formData.set(name, value);
  };
  form.addEventListener("formdata", add, { once: true });
  form.submit();
}

/** @param {unknown} cause */
function explain(cause) {
  if (cause instanceof Refusal) return cause.message;
  if (cause instanceof DOMException && cause.name === "InvalidStateError") {
    return "This device already has a passkey for your account.";
  }
  return "No passkey was used. Try again, or use another way.";
}
