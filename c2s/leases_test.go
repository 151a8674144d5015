package c2s_test

import (
	"runtime"
	"testing"
	"weak"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmpptest"
)

func TestEndedSessionIsNotKeptForItsLease(t *testing.T) {
	for name, end := range map[string]func(at xmpptest.Endpoint, dropped *xmpptest.Client, id string){
		"resumed and closed": func(at xmpptest.Endpoint, dropped *xmpptest.Client, id string) {
			resumed, _ := at.Resume(dropped, id)
			resumed.Close()
		},
		"taken over": func(at xmpptest.Endpoint, _ *xmpptest.Client, _ string) { at.Login("ana/phone") },
	} {
		t.Run(name, func(t *testing.T) {
			var r *router.Router
			at, m := serve(t, func(core *router.Router) { r = core })
			ana := at.Login("ana/phone")
			id := ana.EnableResumption()
			kept := weak.Make(r.Directory.Find("ana@localhost").Session(stanza.Trusted(ana.JID)))
			ana.Drop()
			xmpptest.Eventually(t, "the stream is detached", func() bool { return m.Detached.Load() == 1 })
			if runtime.GC(); kept.Value() == nil {
				t.Fatal("the detached session is gone")
			}
			end(at, ana, id)
			xmpptest.Eventually(t, "the session is collected", func() bool { runtime.GC(); return kept.Value() == nil })
		})
	}
}
