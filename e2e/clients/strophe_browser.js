// Opens strophe.html in headless Chromium, and tells ana/desk each time that the page's list of contacts has changed.
// usage: node strophe_browser.js CHROMIUM CERTUTIL SERVICE PASSWORD, with the authority to trust in SSL_CERT_FILE
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { chromium } from "playwright-core";

const [executablePath, certutil, service, password] = process.argv.slice(2);

const trust = `${process.env.HOME}/.pki/nssdb`;
mkdirSync(trust, { recursive: true });
execFileSync(certutil, ["-d", `sql:${trust}`, "-N", "--empty-password"]);
execFileSync(certutil, ["-d", `sql:${trust}`, "-A", "-n", "tests", "-t", "C,,", "-i", process.env.SSL_CERT_FILE]);

const browser = await chromium.launch({
  executablePath,
  args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"], // the browser calls nobody else
});
try {
  const page = await browser.newPage();
  page.setDefaultTimeout(60_000);
  page.on("console", (message) => console.log(message.text()));
  await page.goto(new URL(`strophe.html?${new URLSearchParams({ service, password })}`, import.meta.url).href);

  /** @type {(jid: string, state: "attached" | "detached", news: string) => Promise<void>} */
  const report = async (jid, state, news) => {
    await page.waitForSelector(`[id="${jid}"]`, { state });
    await page.evaluate((news) => {
      connection.send($msg({ to: "ana@localhost/desk", type: "chat" }).c("body").t(news));
      connection.flush();
    }, news);
  };
  await report("ana@localhost/web", "attached", "online");
  await report("ben@localhost/desk", "attached", "ben came");
  await report("ben@localhost/desk", "detached", "ben went");
  await page.evaluate(() => connection.disconnect());
  await page.waitForFunction(() => !connection.connected);
} finally {
  await browser.close();
}
