// What every page but the launcher loads: dialogs, copy buttons, local times, and pages that move on by themselves.

import "./connections.js";
import "./connector-form.js";
import "./passkeys.js";
import { all, on } from "./dom.js";

on("click", "[data-open]", (button) => {
  const dialog = document.getElementById(button.dataset.open ?? "");
  if (dialog instanceof HTMLDialogElement) dialog.showModal();
});
on("click", "[data-close]", (button) => button.closest("dialog")?.close());
for (const dialog of all(HTMLDialogElement, "[data-opens]")) dialog.showModal();

on("click", "[data-copy]", async (button) => {
  const source = button.previousElementSibling;
  if (!source) return;
  try {
    await navigator.clipboard.writeText(source.textContent ?? "");
    button.textContent = "Copied";
  } catch {
    getSelection()?.selectAllChildren(source);
    button.textContent = "Selected";
  }
  setTimeout(() => (button.textContent = "Copy"), 2000);
});

for (const time of all(HTMLTimeElement, "time")) {
  time.title = time.dateTime;
  const timeStyle = time.closest(".log") ? "medium" : "short";
  time.textContent = new Date(time.dateTime).toLocaleString(undefined, { dateStyle: "medium", timeStyle });
}

// A logo that does not load gives way to the initial.
for (const logo of all(HTMLImageElement, "[data-initial]")) {
  logo.decode().catch(() => {
    const { className, dataset } = logo;
    const initial = { className, textContent: dataset.initial, ariaHidden: "true" };
    logo.replaceWith(Object.assign(document.createElement("span"), initial));
  });
}

// A notice is shown once: reloading the page, or sharing its address, does not bring it back.
const address = new URL(location.href);
if (address.searchParams.has("notice") || address.searchParams.has("connector")) {
  for (const name of ["notice", "connector", "success", "error"]) address.searchParams.delete(name);
  history.replaceState(null, "", address);
}

for (const form of all(HTMLFormElement, "[data-submits-itself]")) form.submit();

if (document.querySelector("[data-closes-window]")) setTimeout(() => window.close(), 800);
