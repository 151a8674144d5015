// Starts headless Chromium, trusting the authority in SSL_CERT_FILE.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync } from "node:fs";
import { chromium } from "playwright-core";

/** @type {(executablePath: string, certutil: string) => Promise<import("playwright-core").Browser>} */
export function launch(executablePath, certutil) {
  const trust = `${process.env.HOME}/.pki/nssdb`;
  if (!existsSync(trust)) {
    mkdirSync(trust, { recursive: true });
    execFileSync(certutil, ["-d", `sql:${trust}`, "-N", "--empty-password"]);
    execFileSync(certutil, ["-d", `sql:${trust}`, "-A", "-n", "tests", "-t", "C,,", "-i", process.env.SSL_CERT_FILE]);
  }
  return chromium.launch({
    executablePath,
    args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"], // the browser calls nobody else
  });
}
