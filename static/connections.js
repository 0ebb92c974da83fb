// The scope boxes of a connection: nothing ticked cannot connect, and a change says what it will do.

import { all, on } from "./dom.js";

/**
 * An app, and for each scope of its grant the boxes that would keep it.
 * @typedef {{ app: string, needs: string[][] }} Dependant
 */

/** @param {HTMLElement} account */
function showChoice(account) {
  const boxes = all(HTMLInputElement, "[type=checkbox][name=scope]", account);
  const [hint] = all(HTMLElement, "[data-hint]", account);
  if (!hint) return;
  const ticked = boxes.filter((box) => box.checked).map((box) => box.value);
  for (const button of all(HTMLButtonElement, "[data-connects]", account)) button.disabled = ticked.length === 0;

  /** @type {Dependant[]} */
  const dependants = JSON.parse(account.dataset.dependants ?? "[]");
  const isLost = (/** @type {string[]} */ keepers) => !keepers.some((scope) => ticked.includes(scope));
  const losers = dependants.filter(({ needs }) => needs.some(isLost));
  const sentences = [];
  if (ticked.length === 0) {
    sentences.push("Tick at least one scope to connect.");
    hint.closest("details")?.setAttribute("open", "");
  } else if (hint.dataset.hint === "relink" && boxes.some((box) => box.checked !== box.defaultChecked)) {
    sentences.push("Relink to apply this change.");
    if (losers.length > 0) sentences.push(`These apps will lose access: ${losers.map(({ app }) => app).join(", ")}.`);
  }
  hint.textContent = sentences.join(" ");
  hint.hidden = sentences.length === 0;
}

on("change", "[data-account]", showChoice);
// An admin may have withdrawn every scope that was ticked.
for (const account of all(HTMLElement, "[data-account]")) showChoice(account);
