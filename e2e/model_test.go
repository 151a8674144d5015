package e2e

import (
	"flag"
	"fmt"
	"testing"

	"xmppd/internal/xmpptest"
	"xmppd/internal/xmpptest/model"
)

var seeds = flag.Uint64("seeds", 3, "how many seeds the model of presence plays")

func TestViewsConvergeAfterRandomTraffic(t *testing.T) {
	t.Parallel()
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := model.New(t, xmpptest.Start(t, model.Cast()...).Endpoint, seed)
			for range 15 { // a later presence would repair a wrong view, so look often
				m.Play(6)
				m.Check()
			}
		})
	}
}
