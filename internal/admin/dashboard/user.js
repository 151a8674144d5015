// Looking up a user, and disconnecting them.
import { api, badge, byId, count, element, table } from "./page.js";

const shows = { chat: ["good", "free to chat"], away: ["warn", "away"], xa: ["warn", "long away"], dnd: ["bad", "busy"] };

let domain = "";
/** The user on show, whom refreshUser keeps current. */
let shown = "";
let drawn = "";
let busy = 0;

/** @param {string} first the domain of a name that is typed without one */
export async function startUsers(first) {
  domain = first;
  const { accounts } = await api("GET", "accounts?limit=20").catch(() => ({ accounts: [] }));
  byId("jid").placeholder = accounts[0]?.jid ?? `name@${domain}`;
  byId("accounts").replaceChildren(...accounts.map(({ jid }) => new Option(jid)));
}

/** @param {string} jid */
export function lookUp(jid) {
  shown = jid && !jid.includes("@") ? `${jid}@${domain}` : jid.split("/")[0];
  byId("jid").value = shown;
  byId("account").replaceChildren();
  drawn = "";
  load();
}

/** Calls must not pile up behind a stalled database: they would use up the browser's connections. */
export const refreshUser = () => busy || load();

async function load() {
  const jid = shown;
  if (!jid) return;
  busy++;
  try {
    const account = await api("GET", `accounts/${encodeURIComponent(jid)}`);
    const { presence } = await api("POST", "presence/query", { jids: account.roster.slice(0, 200).map((item) => item.jid) });
    const { sessions } = await api("GET", `sessions?jid=${encodeURIComponent(jid)}`);
    const now = JSON.stringify([account, presence, sessions]);
    if (jid !== shown || now === drawn) return;
    drawn = now;
    const scrolled = byId("roster")?.scrollTop ?? 0;
    byId("user-error").textContent = "";
    byId("account").replaceChildren(...describe(account, presence, sessions));
    byId("roster")?.scrollTo(0, scrolled);
  } catch (error) {
    if (jid !== shown) return;
    byId("user-error").textContent = `${jid}: ${error.message}`;
    if (error.status < 500) lookUp("");
    byId("jid").value ||= jid;
  } finally {
    busy--;
  }
}

/**
 * @param {boolean} online
 * @param {string} [show]
 * @param {string} [otherwise]
 */
const state = (online, show, otherwise = "offline") => badge(...(online ? shows[show] ?? ["good", "online"] : ["quiet", otherwise]));

/** @param {{online: boolean, show?: string, unknown?: boolean}} presence of an account */
const overall = ({ online, show, unknown }) => state(online, show, unknown ? "unknown" : "offline");

/**
 * @param {string} className
 * @param {string} text
 * @param {() => void} onclick
 */
const button = (className, text, onclick) => Object.assign(element("button", className, text), { onclick });

/** @param {string} jid */
async function disconnect(jid) {
  try {
    await api("POST", `accounts/${encodeURIComponent(jid)}/disconnect`);
    await load();
  } catch (error) {
    byId("user-error").textContent = error.message;
  }
}

/** @param {object} session */
function connection({ started, address, tls, tls_version, websocket, detached }) {
  const whole = (text) => element("span", "whole", text);
  const encryption = tls ? whole(tls_version ?? "at the proxy") : badge("warn", "none");
  const stream = detached ? badge("warn", "detached") : websocket ? "WebSocket" : "TCP";
  return [whole(address ?? ""), new Date(started).toLocaleString(), address ? encryption : "", stream];
}

/**
 * @param {object} account
 * @param {Record<string, object>} contacts the presence of the roster's first items
 * @param {object[]} sessions
 */
function describe({ jid, suspended, presence, roster }, contacts, sessions) {
  const seen = presence.last_seen ? `last seen ${new Date(presence.last_seen).toLocaleString()}` : "";
  const heading = element("div", "row", element("h3", "", jid), overall(presence),
    suspended ? badge("bad", "suspended") : "", element("span", "quiet last", seen));
  const parts = [heading];
  if (sessions.length) {
    heading.append(button("bad", "Disconnect", () => disconnect(jid)));
    const node = (value) => (sessions.some((r) => r.node) ? [value ?? ""] : []);
    parts.push(element("h4", "", "Resources"), table(
      ["Resource", "Presence", "Status", "Priority", "Address", "Started", "TLS", "Stream", ...node("Node")],
      sessions.map((r) =>
        [r.resource, state(r.available, r.show, "unavailable"), r.status ?? "", String(r.priority), ...connection(r), ...node(r.node)])));
  }
  parts.push(element("h4", "", `Roster (${count(roster.length)})`));
  if (roster.length) {
    parts.push(Object.assign(table(["Contact", "Presence", "Name", "Groups", "Subscription"], roster.map((item) => [
      button("link", item.jid, () => lookUp(item.jid)),
      contacts[item.jid] ? overall(contacts[item.jid]) : "",
      item.name ?? "", item.groups?.join(", ") ?? "", item.subscription + (item.ask ? ", asked" : ""),
    ])), { id: "roster" }));
  }
  return parts;
}
