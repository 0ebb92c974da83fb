// The launcher opens the connect window, asks the server how it is going, and posts the result to the app.
//
// It trusts nothing but the server. A provider's opener policy makes an open window look closed, and storage
// partitioning leaves the two with no channel of their own.

"use strict";

{
  const POLL_MS = 600;
  const WINDOW_SHAPE = "popup,width=520,height=760";

  /** @typedef {{ success: boolean, error?: string, error_description?: string }} Message */

  /** @param {string} id */
  const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

  /** @type {Window | null} */
  let connectWindow = null;
  let isPolling = false;
  let hasEnded = false;

  /**
   * @param {"waiting" | "again" | null} controls
   * @param {string} text
   * @param {string} [tone]
   */
  const show = (controls, text, tone = "muted") => {
    for (const id of ["start", "waiting", "again"]) part(id).hidden = id !== controls;
    if (part("status").textContent !== text) Object.assign(part("status"), { textContent: text, className: tone });
  };

  /**
   * Whether there was anyone to tell. An opener policy on the app's own page leaves a popup with nobody.
   * @param {Message} message
   */
  const post = (message) => {
    const app = window.parent === window ? window.opener : window.parent;
    app?.postMessage(message, part("launcher").dataset.origin);
    return Boolean(app);
  };

  /** @param {Message} message */
  const end = (message) => {
    if (hasEnded) return;
    hasEnded = true;
    const isTold = post(message);
    const aside = isTold ? "" : " The app could not be told, so go back to it and reload.";
    if (message.success) show(null, `Connected.${aside}`, "good");
    else show("again", message.error_description + aside, message.error === "user_cancelled" ? "muted" : "bad");
    // After a fault the window stays, since it says why.
    if (message.success || message.error === "user_cancelled") {
      if (!message.success) connectWindow?.close();
      if (isTold && window.parent === window) setTimeout(() => window.close(), 1000);
    }
  };

  /** @param {string} event */
  const ask = async (event) => {
    const { poll = "", secret = "" } = part("launcher").dataset;
    const state = new URLSearchParams(location.search).get("state") ?? "";
    const body = new URLSearchParams({ secret, event, state });
    const reply = await fetch(poll, { method: "POST", credentials: "omit", keepalive: event === "cancel", body });
    if (!reply.ok) throw new Error(`The server answered ${reply.status}.`);
    const { stage, message } = await reply.json();
    if (stage === "ended") end(message);
    return stage;
  };

  const pollUntilEnded = async () => {
    isPolling = true;
    while (!hasEnded) {
      const stage = await ask(connectWindow?.closed ? "closed" : "").catch(() => null);
      if (hasEnded) return;
      if (stage === null) show("waiting", "The server cannot be reached. Still trying…", "bad");
      else if (stage !== "not_started" || connectWindow) awaitWindow(true);
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  };

  /** @param {boolean} isOpen */
  const awaitWindow = (isOpen) => {
    part("open").hidden = isOpen;
    part("reopen").hidden = !isOpen;
    if (isOpen) show("waiting", "Go on in the other window. If you closed it, reopen it or cancel.");
    else show("waiting", "Your browser blocked the window. Open it with this link.");
  };

  // It must open within the click itself, or browsers block it.
  const openWindow = () => {
    const earlier = connectWindow;
    connectWindow = window.open(/** @type {HTMLAnchorElement} */ (part("open")).href, "_blank", WINDOW_SHAPE);
    earlier?.close();
    awaitWindow(connectWindow !== null);
    part(connectWindow ? "reopen" : "open").focus();
    if (!isPolling) pollUntilEnded();
  };

  document.addEventListener("submit", (event) => {
    event.preventDefault();
    if (document.getElementById("retry")) openWindow();
  });

  document.addEventListener("click", ({ target }) => {
    if (target === part("reopen")) openWindow();
    if (target === part("cancel")) ask("cancel").catch(() => null);
    if (target === part("retry")) location.reload();
  });

  // An app takes the closing of its popup for a cancellation, so the attempt must not go on without it.
  addEventListener("pagehide", () => {
    if (window.opener && isPolling && !hasEnded) ask("cancel").catch(() => null);
  });

  document.addEventListener("DOMContentLoaded", () => {
    const { failure } = part("launcher").dataset;
    if (failure) post(JSON.parse(failure));
  });
}
