package e2e

import (
	"sync"
	"testing"

	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

// lastWords has a resumable client speak, end its stream and reset its connection, all while the server's only loop
// stands still. Sockets are then served in the order in which they became ready. A contact must hear that it has gone:
// the clock stands still too, so a session that waited to be resumed would wait for ever.
func lastWords(t *testing.T, prepare func(ana *xmpptest.Client), speak func(ana, ben *xmpptest.Client)) {
	t.Parallel()
	for _, transport := range everyTransport {
		t.Run(transport.String(), func(t *testing.T) {
			srv := start(t, xmpptest.FakeClock(), xmpptest.Mutual("ana", "ben"), xmpptest.Set(func(s *config.Settings) { s.Loops = 1 }))
			ben, ana := srv.Online("ben/desk"), srv.Over(transport).Online("ana/phone")
			prepare(ana)
			ana.EnableResumption()
			ben.Sync()

			stopped, going := make(chan struct{}), make(chan struct{})
			goOn := sync.OnceFunc(func() { close(going) })
			defer goOn()
			srv.Pipe(func([]byte) {}, func() { close(stopped); <-going }).Close()
			<-stopped
			speak(ana, ben)
			ana.Send(chat(ben.JID, "bye"))
			ana.SayGoodbye()
			ana.Reset()
			goOn()

			ben.Await(said("bye"))
			ben.Await(gone, ana.JID)
		})
	}
}

func TestGoodbyeIsHandledAfterAWriteHasFailed(t *testing.T) { // RFC 6120 §4.4, XEP-0198 §7
	lastWords(t, func(*xmpptest.Client) {}, func(ana, ben *xmpptest.Client) {
		ben.Send(chat(ana.JID, "this is written before her socket is read"))
	})
}

func TestGoodbyeIsHandledBehindAnswersThatCannotBeSent(t *testing.T) {
	lastWords(t, func(ana *xmpptest.Client) { withLargeAnswer(ana) }, func(ana, _ *xmpptest.Client) {
		for range defaults.OutputBytes/8/largeAnswer + 2 {
			ana.Send(askForIt)
		}
	})
}
