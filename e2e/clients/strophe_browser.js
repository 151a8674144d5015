// Opens strophe.html in headless Chromium, and tells ana/desk each time that the page's list of contacts has changed.
// usage: node strophe_browser.js CHROMIUM CERTUTIL SERVICE PASSWORD, with the authority to trust in SSL_CERT_FILE
import { launch } from "./browser.js";

const [executablePath, certutil, service, password] = process.argv.slice(2);

const browser = await launch(executablePath, certutil);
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
