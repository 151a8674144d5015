// Drives @xmpp/component as echo@bot.localhost. It and ana subscribe to each other; it echoes her, and leaves once she is away.
// usage: node xmppjs_component.js PORT SECRET
import assert from "node:assert/strict";
import { component, xml } from "@xmpp/component";

const [port, password] = process.argv.slice(2);
const bot = component({ service: `xmpp://127.0.0.1:${port}`, domain: "bot.localhost", password });
bot.timeout = 30_000;
bot.on("error", (error) => assert.fail(error));

const next = (name, match) => new Promise((resolve) => bot.on("stanza", (stanza) => stanza.is(name) && match(stanza) && resolve(stanza)));
const available = next("presence", ({ attrs }) => !attrs.type);
const asked = next("presence", ({ attrs }) => attrs.type === "subscribe");
const spoken = next("message", () => true);
const away = next("presence", (presence) => presence.getChildText("show") === "away");
const toAna = { from: "echo@bot.localhost", to: "ana@localhost" };

await bot.start();
await bot.send(xml("presence", { ...toAna, type: "subscribe" }));
assert.equal((await available).attrs.from, "ana@localhost/desk");
await asked;
await bot.send(xml("presence", { ...toAna, type: "subscribed" }));
await bot.send(xml("presence", { ...toAna }, xml("status", {}, "listening")));

const message = await spoken;
const back = { from: message.attrs.to, to: message.attrs.from };
await bot.iqCaller.request(xml("iq", { ...back, type: "get" }, xml("ping", { xmlns: "urn:xmpp:ping" })));
await bot.send(xml("message", { ...back, type: "chat" }, xml("body", {}, `You said: ${message.getChildText("body")}`)));
await away;
bot.reconnect.stop();
await bot.stop();
