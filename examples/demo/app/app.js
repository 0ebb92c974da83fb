// A third-party app with no server of its own: it signs in, has the user connect Notes, and calls it through Procura.

import { clientId, issuer } from "./config.js";

/** @type {typeof import("../../../static/sdk/procura.js")} */
const { Procura } = await import(`${issuer}/sdk/procura.js`);

const procura = new Procura({ issuer, clientId, redirectUri: `${location.origin}/` });

/** All that the app holds of the user's Notes account. */
let credentialId = "";

async function start() {
  if (!(await procura.session())) return show("welcome");

  const { email = "", integrations = [] } = await procura.userInfo();
  element("user").textContent = email;
  element("account").hidden = false;
  tick("sign-in");

  const earlier = integrations.find((each) => each.provider === "notes" && each.granted_scopes.length > 0);
  await (earlier ? open(earlier.credential_id, earlier.granted_scopes) : connect(["notes.read"]));
}

/** @param {string[]} scopes */
async function connect(scopes) {
  show("launcher");
  const connection = await procura.connect({ provider: "notes", scopes, container: element("launcher") });
  await open(connection.credentialId, connection.scopes);
}

/**
 * @param {string} id
 * @param {string[]} scopes What the user granted, which can be less than was asked for.
 */
async function open(id, scopes) {
  credentialId = id;
  element("granted").textContent = `Granted: ${scopes.join(", ")}`;
  tick("connect");
  show("notebook");
  await readNotes();
}

async function readNotes() {
  const reply = await procura.fetch(credentialId, "/notes");
  if (!reply.ok) return explain(reply);

  /** @type {{ notes: { id: number, text: string }[] }} */
  const { notes } = await reply.json();
  const items = notes.map(({ text }) => Object.assign(document.createElement("li"), { textContent: text }));
  element("notes").replaceChildren(...items);
  tick("read");
}

async function writeNote() {
  const input = /** @type {HTMLInputElement} */ (element("text"));
  const reply = await procura.fetch(credentialId, "/notes", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ text: input.value }),
  });
  tick("write");
  if (!reply.ok) return explain(reply);

  input.value = "";
  await readNotes();
}

/**
 * Procura marks its own refusals with a header. Any other failure is the provider's.
 * @param {Response} reply
 */
async function explain(reply) {
  const code = reply.headers.get("Procura-Error");
  if (!code) throw new Error(`Notes answered ${reply.status}.`);
  if (code === "RECONNECT_REQUIRED" || code === "CREDENTIAL_NOT_FOUND") return connect(["notes.read"]);

  const { detail } = await reply.json();
  element("refusal-code").textContent = `${reply.status} ${code}`;
  element("refusal-detail").textContent = detail;
  element("allow-writing").hidden = code !== "SCOPE_NOT_GRANTED";
  element("refusal").hidden = false;
}

// The rest is the page's plumbing.

/** @param {string} id */
function element(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {"welcome" | "unconnected" | "launcher" | "notebook"} view */
function show(view) {
  for (const id of ["welcome", "unconnected", "launcher", "notebook"]) element(id).hidden = id !== view;
}

/** @param {string} step */
function tick(step) {
  element(`step-${step}`).classList.add("done");
}

/** @param {() => Promise<unknown>} action */
async function attempt(action) {
  element("problem").hidden = element("refusal").hidden = true;
  try {
    await action();
  } catch (error) {
    Object.assign(element("problem"), { textContent: /** @type {Error} */ (error).message, hidden: false });
    if (await procura.session()) show(credentialId ? "notebook" : "unconnected");
    else show("welcome");
  }
}

element("sign-in").onclick = () => attempt(() => procura.signIn());
element("sign-out").onclick = () => attempt(() => procura.signOut().then(() => location.reload()));
element("connect").onclick = () => attempt(start);
element("allow-writing").onclick = () => attempt(() => connect(["notes.read", "notes.write"]));
element("write").onsubmit = (event) => {
  event.preventDefault();
  attempt(writeNote);
};

attempt(start);
