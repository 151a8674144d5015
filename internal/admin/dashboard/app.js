// Signing in, and polling the server's status.
import { draw } from "./chart.js";
import { api, badge, byId, bytes, count, duration, element, percent, table } from "./page.js";
import { lookUp, refreshUser, startUsers } from "./user.js";

/** @type {import("./chart.js").Chart[]} */
const charts = [
  { title: "Users", format: count, series: [["users", "online"]],
    note: (s) => `${count(s.sessions)} sessions, ${count(s.connections)} connections` },
  { title: "Logins a second", format: count, series: [["logins", "succeeded"], ["failed_logins", "failed"]], note: () => "" },
  { title: "Presence a second", format: count, series: [["presence_out", "delivered"], ["presence_in", "received"]], note: () => "" },
  { title: "Memory per user", format: bytes, series: [["memory_per_user", "over idle"]],
    note: (s) => `${bytes(s.samples.at(-1).memory)} in all${s.users < 5000 ? "; fixed costs weigh on few users" : ""}` },
  { title: "Cache look-ups a second", format: count, series: [["cache_hits", "hits"], ["cache_misses", "misses"]],
    note: ({ cache }) => `${percent(cache.hits / (cache.hits + cache.misses || 1))} hits, ${bytes(cache.bytes)} of ${bytes(cache.max_bytes)}` },
  { title: "Database calls a second", format: count, series: [["sql_calls", "made"], ["sql_errors", "failed"]],
    note: ({ database }) => database.problem ?? { sqlite: "SQLite", mysql: "MySQL" }[database.kind] },
];

/** @param {object} status the answer of /api/v1/status */
function show(status) {
  const { database, cluster, components, saturation } = status;
  const uptime = (Date.parse(status.samples.at(-1).time) - Date.parse(status.started)) / 1000;
  byId("about").textContent = `${status.domains.join(", ")} · ${status.version} · up ${duration(uptime)}`;
  byId("badges").replaceChildren(
    badge(status.phase === "serving" ? "good" : "warn", status.phase),
    database.writable ? badge("good", "database up") : badge("bad", database.up ? "database read-only" : "database down"),
    cluster ? badge(...(cluster.connected ? ["good", "NATS up"] : ["bad", "NATS down"])) : "",
    status.log_lines_dropped ? badge("warn", `${count(status.log_lines_dropped)} log lines dropped`) : "",
  );
  byId("charts").replaceChildren(...charts.map((chart) => draw(chart, status)));

  byId("binding").textContent = `${percent(saturation.value)} full. What runs out first: ${saturation.resource}.`;
  byId("usage").replaceChildren(...Object.entries(status.usage).flatMap(([resource, share]) => {
    const fill = element("div", share > 0.85 ? "bad" : share > 0.6 ? "warn" : "first");
    fill.style.width = `${share * 100}%`;
    return [element("span", "", resource), element("div", "bar", fill), element("span", "", percent(share))];
  }));
  byId("queues").replaceChildren(...Object.entries(status.queues).map(([queue, depth]) =>
    element("span", depth ? "" : "quiet", `${queue} `, element("b", "", count(depth)))));

  byId("cluster").hidden = !cluster;
  byId("nodes").replaceChildren(table(["Node", "Host", "Version", "Users", "State"], (cluster?.nodes ?? []).map((node) => [
    node.id + (node.self ? " (this one)" : ""), node.host ?? "", node.version ?? "", count(node.users),
    node.draining ? badge("warn", "draining") : badge("good", "serving"),
  ])));

  byId("components").hidden = !components;
  byId("domains").replaceChildren(table(["Domain", "Connections", "To this node", "Waiting", "State"], (components ?? []).map((c) => [
    c.domain, count(c.cluster_connections), count(c.connections), bytes(c.waiting_bytes),
    c.cluster_connections ? badge("good", "connected") : badge("bad", "away"),
  ])));
}

async function checkHost() {
  try {
    const report = await api("GET", `host?connections=${byId("connections").value}`);
    byId("connections").value = report.connections;
    const fix = ["To raise what is short: ", element("code", "", `sudo xmppd sysctl apply --connections ${report.connections}`)];
    byId("host").replaceChildren(
      element("p", "", "This host can hold ", element("b", "", `${count(report.capacity)} users`),
        `; the first limit is ${report.binding}. `, ...(report.ok ? [] : fix)),
      table(["Setting", "", "Current", "Needed", "Why"], report.settings.map((row) =>
        [row.setting, badge(row.status, row.status), row.current, row.needed, [row.why, row.advice].filter(Boolean).join(". ")])),
    );
  } catch (error) {
    byId("host").replaceChildren(element("p", "quiet", error.message));
  }
}

/** @param {boolean} yes */
function signedIn(yes) {
  byId("sign-in").hidden = yes;
  byId("main").hidden = byId("sign-out").hidden = !yes;
}

/** @param {string} why */
function signOut(why) {
  sessionStorage.removeItem("token");
  lookUp("");
  signedIn(false);
  byId("about").textContent = byId("badges").textContent = "";
  byId("sign-in-error").textContent = why;
  byId("token").focus();
}

let timer = 0;

async function poll() {
  const token = sessionStorage.getItem("token");
  if (!token) return;
  try {
    const status = await api("GET", "status?samples=300");
    if (token !== sessionStorage.getItem("token")) return;
    if (byId("main").hidden) {
      signedIn(true);
      checkHost();
      startUsers(status.domains[0]);
    }
    byId("main").classList.remove("stale");
    show(status);
    refreshUser();
  } catch (error) {
    if (error.status === 401) return signOut("That is not this server's token.");
    byId("main").classList.add("stale");
    byId("badges").replaceChildren(badge("bad", error.status ? error.message : "the server does not answer"));
  }
  clearTimeout(timer);
  timer = setTimeout(poll, 1000);
}

/** A link can bring the token in its fragment, which is never sent to a server. It is kept out of the history. */
function start() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    sessionStorage.setItem("token", token);
    history.replaceState(null, "", location.pathname);
  }
  return sessionStorage.getItem("token") ? poll() : signOut("");
}

/**
 * @param {string} id
 * @param {() => void} action
 */
function onSubmit(id, action) {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    action();
  };
}

onSubmit("sign-in", () => {
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("token").value = "";
  poll();
});
onSubmit("look-up", () => lookUp(byId("jid").value.trim()));
onSubmit("check-host", checkHost);
byId("sign-out").onclick = () => signOut("");
addEventListener("hashchange", start);
start();
