package router

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"xmppd/internal/clock"
	"xmppd/internal/stanza"
)

func TestFailuresDoNotFloodTheLog(t *testing.T) {
	var log strings.Builder
	now := clock.NewFake()
	r := New(Core{Now: now.Now, Log: slog.New(slog.NewTextHandler(&log, nil))})
	for range 2 {
		for range 100 {
			r.Refuse(&Inbound{Head: stanza.Head{Name: "message", Type: "error"}}, errors.New("the database is locked"))
		}
		now.Advance(time.Second)
	}
	if lines := strings.Count(log.String(), "the database is locked"); lines != 2 {
		t.Errorf("%d lines in two seconds", lines)
	}
}
