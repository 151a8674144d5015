// Package promise tests that an acknowledged message cannot be lost. Devices talk, drop, resume and catch up, while
// real xmppd processes are killed and their database is frozen.
//
// A seed fixes what is done, but not how the processes interleave, so a failure tells the story of its message.
package promise
