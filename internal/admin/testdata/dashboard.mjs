// Uses the dashboard as an operator would. dashboard_test.go runs it, and stops the server when it is asked to.
import assert from "node:assert/strict";
import { createRequire } from "node:module";

/** @type {import("playwright-core")} */
const { chromium } = createRequire(new URL("../../../e2e/clients/", import.meta.url))("playwright-core");
const [executablePath, url, token, markup, clusterURL] = process.argv.slice(2);

const browser = await chromium.launch({ executablePath, args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"] });
try {
  const page = await browser.newPage();
  page.setDefaultTimeout(90_000);
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("request", (request) => [url, clusterURL].includes(new URL(request.url()).origin) || faults.push(request.url()));
  page.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()));

  /** @type {(selector: string, text: string | RegExp) => Promise<void>} */
  const see = (selector, text) => page.locator(selector, { hasText: text }).first().waitFor();
  /** @type {(selector: string, text: string) => Promise<void>} */
  const enter = (selector, text) => page.fill(selector, text).then(() => page.press(selector, "Enter"));

  await page.goto(url);
  await enter("#token", "wrong");
  await see("#sign-in-error", "not this server's token");
  await enter("#token", token);
  await see(".chart b.users", /^1$/);
  await see("#badges", "database up");
  await see("#host", /This host can hold|only on Linux/);
  await page.locator(".chart polyline[points*=' ']").first().waitFor({ state: "attached" }); // a second sample is drawn
  assert.equal(await page.locator(".chart svg").count(), 6);
  assert.ok(await page.isHidden("#cluster"));

  await enter("#jid", "ana");
  for (const text of ["desk", "away", "127.0.0.1", "TCP", "TLS 1.3", "detached", `status ${markup}`, `name ${markup}`, `group ${markup}`]) {
    await see("#account", text);
  }
  await page.setViewportSize({ width: 400, height: 800 });
  const lines = await page.evaluate(() => [...document.querySelectorAll("#account td")].filter((cell) => cell.textContent === "127.0.0.1").map((cell) => {
    const range = document.createRange();
    range.selectNodeContents(cell);
    return new Set([...range.getClientRects()].map((box) => box.top)).size;
  }));
  assert.deepEqual(lines, [1, 1], "an address is broken across lines");
  assert.equal(await page.locator("#markup").count(), 0, "a user's text became an element");

  await page.click("#account button.bad");
  await see("#account .row", "offline");
  await see("#account .row", "last seen");
  await see(".chart b.users", /^0$/);
  await page.click("#roster button");
  await see("#user-error", "ben@localhost: no such account");
  console.log("stop the server");
  await see("#badges", "does not answer");

  await page.goto(`${clusterURL}/#token=0123456789abcdef`);
  await see("#nodes", "node-b");
  await see("#nodes", "1,234");
  await see("#components", "bot.localhost");
  await see("#components", "away");
  assert.equal(new URL(page.url()).hash, "", "the token stays in the address bar");
  assert.deepEqual(faults, []);
} finally {
  await browser.close();
}
