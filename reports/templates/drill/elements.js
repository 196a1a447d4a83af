// Builds parts of a page. All that comes from a scenario or a trainee goes in as text.
const byId = (id) => document.getElementById(id);
const inAddress = (name) => new URLSearchParams(location.hash.slice(1)).get(name);
const token = inAddress("instructor") ?? inAddress("token");
const NO_SERVER = "The server does not answer. Nothing is lost: start it again with the same command.";
const number = (value) => Math.round(value).toLocaleString("en");
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

function button(label, onclick, properties = {}) {
  return make("button", { type: "button", onclick, ...properties }, label);
}

// Replaces only what has changed, so that a half-typed number or a pressed button outlives a refresh.
function fill(id, children) {
  const parent = byId(id);
  if (!parent) return;
  children = children.flat().filter(Boolean);
  const focused = parent.contains(document.activeElement) && document.activeElement;
  children.forEach((child, k) => {
    const old = parent.children[k];
    if (!old) parent.append(child);
    else if (old.outerHTML !== child.outerHTML && !(focused?.type === "number" && old.contains(focused))) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastChild.remove();
}

// A POST if there is a body. A refusal is thrown, with the server's words.
class Refusal extends Error {}
async function ask(address, body) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  if (body instanceof Blob) headers["Content-Type"] = "application/octet-stream";
  const response = await fetch(address, body ? { method: "POST", headers, body: body instanceof Blob ? body : JSON.stringify(body) } : { headers });
  if (response.ok) return response.status === 204 ? {} : response.headers.get("content-type").includes("json") ? response.json() : response.blob();
  const { detail, problems } = await response.json().catch(() => ({ detail: "The server could not do that." }));
  throw Object.assign(new Refusal(sentence(String(detail))), { problems });
}
const troubleText = (error) => (error instanceof Refusal ? error.message : NO_SERVER);
