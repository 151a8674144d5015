// Has ana talk to ben with Converse.js in one headless Chromium, then expects that chat in a second one.
// usage: node converse_browser.js CHROMIUM CERTUTIL SERVICE PASSWORD, with the authority to trust in SSL_CERT_FILE
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname } from "node:path";
import { launch } from "./browser.js";

const [executablePath, certutil, service, password] = process.argv.slice(2);

// A page from a file may not import a module.
const types = { ".html": "text/html", ".js": "text/javascript", ".css": "text/css" };
const site = createServer((request, response) => {
  const { pathname } = new URL(request.url, "http://127.0.0.1");
  readFile(new URL(`.${pathname}`, import.meta.url)).then(
    (file) => response.setHeader("Content-Type", types[extname(pathname)] ?? "application/octet-stream").end(file),
    () => response.writeHead(404).end(),
  );
});
await once(site.listen(0, "127.0.0.1").unref(), "listening");

/** @type {(use: (page: import("playwright-core").Page) => Promise<void>) => Promise<void>} */
async function inNewBrowser(use) {
  const browser = await launch(executablePath, certutil);
  try {
    const page = await browser.newPage();
    page.setDefaultTimeout(60_000);
    page.on("console", (message) => console.log(message.text()));
    await page.goto(`http://127.0.0.1:${site.address().port}/converse.html?${new URLSearchParams({ service, password })}`);
    await use(page);
  } finally {
    await browser.close();
  }
}

await inNewBrowser(async (page) => {
  await page.fill(".chat-textarea", "Are you there?");
  await page.press(".chat-textarea", "Enter");
  await page.waitForSelector(".chat-msg__text:has-text('I am')");
});
await inNewBrowser(async (page) => {
  await page.waitForSelector(".chat-msg__text:has-text('Are you there?')"); // her own, which only the archive has
  await page.waitForSelector(".chat-msg__text:has-text('I am')");
  assert.deepEqual(await page.locator(".chat-msg__text").allInnerTexts(), ["Are you there?", "I am"]);
});
