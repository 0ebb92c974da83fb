// Adding a connector: the gallery's search, discovery, capabilities, and keeping a typed secret through an error.

import { all, fieldsOf, on } from "./dom.js";

/** @param {string} name */
const input = (name) => all(HTMLInputElement, `input[name="${name}"]`)[0];

on("input", "[data-filters]", (search) => {
  const words = /** @type {HTMLInputElement} */ (search).value.toLowerCase().split(/\s+/);
  for (const card of all(HTMLElement, "[data-words]", document.getElementById(search.dataset.filters ?? ""))) {
    card.hidden = !words.every((word) => card.dataset.words?.toLowerCase().includes(word));
  }
});

on("click", "[data-discover]", async (button) => {
  const [status] = all(HTMLElement, "#discovery");
  /** @param {string} tone @param {string} text */
  const say = (tone, text) => Object.assign(status, { hidden: false, className: `notice ${tone}`, textContent: text });
  say("", "Looking…");
  try {
    const reply = await fetch(button.dataset.discover ?? "", {
      method: "POST",
      headers: { "content-type": "application/json", "x-csrf-token": input("csrf_token").value },
      body: JSON.stringify({ well_known_url: input("oauth2_well_known_url").value }),
    });
    const found = await reply.json();
    if (!reply.ok) return say("bad", found.detail);
    input("oauth2_authorization_endpoint").value = found.authorization_endpoint;
    input("oauth2_token_endpoint").value = found.token_endpoint;
    return say("good", "Found both endpoints.");
  } catch {
    return say("bad", "The server could not be reached. Try again.");
  }
});

// The redirect URI holds the key, which comes from the name unless one is typed.
function showRedirectUri() {
  for (const uri of all(HTMLElement, "[data-follows-key] code")) {
    const stem = new URLSearchParams(location.search).get("provider") || input("name").value;
    const made = stem.match(/\w+/g)?.join("-").slice(0, 64);
    const key = (input("key").value.trim() || made)?.toLowerCase().replaceAll("/", "") ?? "KEY";
    uri.textContent = (uri.textContent ?? "").replace(/[^/]*\/callback$/, () => `${key}/callback`);
  }
}
on("input", "[name=key], [name=name]", showRedirectUri);

/** @param {HTMLElement} capability */
function boxesOf(capability) {
  const scopes = capability.dataset.capability?.split(" ") ?? [];
  return all(HTMLInputElement, "[name=scope]").filter((box) => scopes.includes(box.value));
}

function showCapabilities() {
  for (const capability of all(HTMLInputElement, "[data-capability]")) {
    const boxes = boxesOf(capability);
    capability.checked = boxes.every((box) => box.checked);
    capability.indeterminate = !capability.checked && boxes.some((box) => box.checked);
  }
  for (const summary of all(HTMLElement, "[data-chosen]")) {
    const chosen = all(HTMLInputElement, "[name=scope]:checked").map((box) => box.value);
    summary.textContent = `Chosen: ${chosen.join(", ") || "none"}`;
    summary.hidden = false;
  }
}
on("change", "[data-capability]", (capability) => {
  for (const box of boxesOf(capability)) box.checked = capability.matches(":checked");
  showCapabilities();
});
on("change", "[name=scope]", showCapabilities);
showCapabilities();

// The server never sends a secret back. So the form is posted from here, and the secret put back beside the error.
on("submit", "[data-keeps-secrets]", async (element, event) => {
  event.preventDefault();
  const form = /** @type {HTMLFormElement} */ (element);
  if (form.ariaBusy) return undefined;
  form.ariaBusy = "true";
  const reply = await fetch(location.href, { method: "POST", body: fieldsOf(form) }).catch(() => null);
  if (!reply) return form.submit();
  if (reply.redirected) return location.assign(reply.url);
  const secrets = all(HTMLInputElement, "[type=password]", form);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  document.querySelector("main")?.replaceChildren(...(page.querySelector("main")?.childNodes ?? []));
  for (const { name, value } of secrets) Object.assign(input(name) ?? {}, { value });
  showCapabilities();
  showRedirectUri();
  const [wrong] = all(HTMLElement, "main [autofocus]");
  return wrong ? wrong.focus() : scrollTo(0, 0);
});
