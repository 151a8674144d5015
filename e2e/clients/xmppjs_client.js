// Drives @xmpp/client as ana. It greets ben, loses its connection, and must come back with a token and its session.
// usage: node --experimental-websocket xmppjs_client.js SERVICE PASSWORD
import assert from "node:assert/strict";
import { once } from "node:events";
import { client, xml } from "@xmpp/client";

const [service, password] = process.argv.slice(2);
const xmpp = client({ service, domain: "localhost", username: "ana", password, timeout: 30_000 });
xmpp.reconnect.delay = 10;
const mechanisms = [];
xmpp.on("send", (element) => element.is("authenticate") && mechanisms.push(element.attrs.mechanism));
xmpp.on("error", (error) => assert.fail(error));

const next = (name, from) =>
  new Promise((resolve) => xmpp.on("stanza", (stanza) => stanza.is(name) && stanza.attrs.from === from && resolve(stanza)));
const say = (text) => xmpp.send(xml("message", { to: "ben@localhost", type: "chat" }, xml("body", {}, text)));

const address = await xmpp.start();
const seen = next("presence", "ben@localhost/desk");
await xmpp.send(xml("presence"));
await seen;
const answer = next("message", "ben@localhost/desk");
await say("hello");
assert.equal((await answer).getChildText("body"), "hello to you");

const resumed = once(xmpp.streamManagement, "resumed");
xmpp.socket.end();
await resumed;
assert.deepEqual(mechanisms, ["SCRAM-SHA-1", "HT-SHA-256-NONE"]);
assert.equal(xmpp.jid.toString(), address.toString());
await say("back");
await xmpp.stop();
